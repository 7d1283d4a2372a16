kind: quantile_kernel
quantiles: ${quantiles}

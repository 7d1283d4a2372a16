kind: quantile_naive
quantiles: ${quantiles}

kind: quantile_lqr
quantiles: ${quantiles}

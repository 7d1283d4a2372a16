kind: quantile_snaive
quantiles: ${quantiles}

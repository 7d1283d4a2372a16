kind: quantile_rf
quantiles: ${quantiles}

kind: quantile_ets
quantiles: ${quantiles}

kind: quantile_qee
quantiles: ${quantiles}

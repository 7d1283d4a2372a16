kind: quantile_nb
quantiles: ${quantiles}

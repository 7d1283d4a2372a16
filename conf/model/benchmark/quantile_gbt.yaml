kind: quantile_gbt
quantiles: ${quantiles}

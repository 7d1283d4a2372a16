kind: quantile_ses
quantiles: ${quantiles}

kind: quantile_poisson
quantiles: ${quantiles}

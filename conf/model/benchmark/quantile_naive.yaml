kind: quantile_naive

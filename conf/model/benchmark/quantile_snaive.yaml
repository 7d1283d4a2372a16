kind: quantile_snaive

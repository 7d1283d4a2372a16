kind: quantile_ses_sim
overlapping: false
by_horizon: false
quantiles: ${quantiles}

kind: quantile_ses_sim
overlapping: true
by_horizon: true
quantiles: ${quantiles}

kind: quantile_ses_sim
overlapping: false
by_horizon: true
quantiles: ${quantiles}

kind: quantile_ses_sim
overlapping: true
by_horizon: false
quantiles: ${quantiles}

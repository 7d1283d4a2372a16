kind: quantile_ses_qee
loss: mse
quantiles: ${quantiles}

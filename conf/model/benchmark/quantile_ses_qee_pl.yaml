kind: quantile_ses_qee
loss: pinball
quantiles: ${quantiles}

kind: quantile_ses_emp
quantiles: ${quantiles}

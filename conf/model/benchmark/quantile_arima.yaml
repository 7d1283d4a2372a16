kind: quantile_arima
quantiles: ${quantiles}

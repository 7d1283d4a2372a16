kind: top_down
family: arima
regressors: true

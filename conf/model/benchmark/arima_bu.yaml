kind: arima_bu

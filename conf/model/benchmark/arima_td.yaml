kind: top_down
family: arima

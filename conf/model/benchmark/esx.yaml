kind: top_down
family: ets
regressors: true

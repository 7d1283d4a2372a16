# quick's set, with more of the latest days and of the same item elsewhere.
defaults: [quick, _self_]

lags: {periods: [1, 2, 3]}
exponential: {kind: exponential, days: [5, 20]}
regional_trend: {kind: group_trend, by: [item, state], days: [3, 14]}

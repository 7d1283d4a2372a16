# The set of `format_1/best`. Never change it.
defaults: [cleared, _self_]

lags: {periods: [1, 2, 3]}
exponential: {kind: exponential, days: [5, 20]}
regional_trend: {kind: group_trend, by: [item, state], days: [3, 14]}
item_last_year: {kind: group_last_year, by: [item]}
calendar: {parts: [weekday, day, day_of_year], day_of_year_waits: true}

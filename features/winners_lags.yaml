# The base, and 25 features of sales that are at least 28 days old.
defaults: [winners_base, _self_]

lags: {kind: lags, periods: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15], shifts: [28]}
windows: {kind: rolling, stats: [mean, std], days: [7, 14, 30, 60, 180], shifts: [28], complete: true}

# 64 features. Sales windows end at each block's own shift.
defaults: [winners_lags, _self_]

lags: {shifts: [0]}
windows: {shifts: [0]}
encoding: {kind: encoding, by: [[category], [department], [item]]}
cents: {kind: price, stats: [cents, max_cents, min_cents]}
moon: {kind: calendar, parts: [moon]}

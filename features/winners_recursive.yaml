# The winners' recursive set: old sales, 12 means that recursion feeds, and encodings.
defaults: [winners_lags, _self_]

recent: {kind: rolling, days: [7, 14, 30, 60], shifts: [1, 7, 14], complete: true}
encoding: {kind: encoding, by: [[category], [department], [item]]}

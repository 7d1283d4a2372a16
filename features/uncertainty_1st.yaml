# 130 features, with neither price nor item identity.
exponential: {kind: exponential, days: [3, 7, 15, 30, 100], pairs: true}
centres: &centres {kind: rolling, stats: [mean, median], days: [7, 14, 21, 28, 56, 112]}
spread: &spread {kind: rolling, stats: [std], days: [7, 14, 28, 84, 168]}
shape: &shape {kind: rolling, stats: [skew, kurtosis], days: [14, 28, 84, 168]}
tails: &tails {kind: rolling, stats: [q10, q90], days: [14, 28, 56]}
relative_exponential: {kind: exponential, days: [3, 7, 15, 30, 100], per: [store, category]}
relative_centres: {<<: *centres, per: [store, category]}
relative_spread: {<<: *spread, per: [store, category]}
relative_shape: {<<: *shape, per: [store, category]}
relative_tails: {<<: *tails, per: [store, category]}
nonzero: {kind: rolling, stats: [nonzero], days: [7, 14, 28, 56, 112]}
lags: {kind: lags, periods: [2, 3, 4, 5, 6, 7, 8, 9, 10, 11]}
horizon: {kind: horizon, phase: true}
calendar: {kind: calendar, parts: [weekday, day], at: [origin, target]}
season: {kind: calendar, parts: [noisy_month]}
events: {kind: events, by_kind: true, at: [origin, target]}
identity: {kind: identity, names: [department, category, store, state]}
snap: {kind: known, without: ["snap_[A-Z][A-Z]"], at: [origin, target], recent_days: [15]}

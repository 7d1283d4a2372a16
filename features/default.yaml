# Spans in days become weeks or months for such data. Set a family to null to drop it.
lags: {kind: lags, periods: [1, 2]}
means: {kind: rolling, stats: [mean], days: [3, 7, 14, 28, 56, 112, 364]}
spread: {kind: rolling, stats: [std], days: [28]}
nonzero: {kind: rolling, stats: [nonzero], days: [28, 182]}
exponential: {kind: exponential, days: [10, 60]}
seasonal: {kind: seasonal, cycles: [4, 26]}
last_year: {kind: last_year, days: [7, 28]}
same_day_of_month: {kind: same_day_of_month, months: 6}
activity: {kind: activity, age_waits: true}
item_trend: {kind: group_trend, by: [item], days: [7, 28]}
encoding: {kind: encoding, by: [[item, store]]}
identity: {kind: identity}
price: {kind: price, stats: [price, of_origin, of_last_week, of_max]}
horizon: {kind: horizon}
calendar: {kind: calendar, parts: [weekday, day, month]}
known: {kind: known, without: ["snap_[A-Z][A-Z]"]}  # the series' own SNAP days, and promotions
known_lately: {kind: known, without: ["snap_[A-Z][A-Z]"], at: [origin], recent_days: [7]}
event_distance: {kind: event_distance, days: 7, major: 12}

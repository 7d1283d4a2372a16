# A small model for sums of series, such as stores and departments.
kind: lightgbm
objective: huber
rounds: 200
rows: {count: 300000, per_observation: 2, half_life_days: 1000}
scaling: {by: level}
features:
  means: {kind: rolling, days: [3, 7, 14, 28, 56, 112, 364]}
  seasonal: {kind: seasonal, cycles: [2, 4, 12, 26]}
  last_year: {kind: last_year, days: [7, 28]}
  same_day_of_month: {kind: same_day_of_month, months: 6}
  identity: {kind: identity}
  horizon: {kind: horizon}
  calendar: {kind: calendar, parts: [weekday, day, month]}
  known: {kind: known, without: ["snap_[A-Z][A-Z]"]}
  event_distance: {kind: event_distance, days: 7, major: 12}
params:
  alpha: 0.2
  learning_rate: 0.08
  num_leaves: 48
  min_data_in_leaf: 100
  feature_fraction: 0.6
  max_bin: 63

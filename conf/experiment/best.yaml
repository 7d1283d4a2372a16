# @package _global_
# Means and quantiles for every level. Read it from the inside out: item models, moved towards
# an ensemble for the groups, then a spread for the items and one for the groups.
defaults:
  - /model/part/item_trees@model.base.base.base
  - /model/part/cleared_group_trees@model.base.base.guide.members.cleared_trees
  - /model/part/group_trees@model.base.base.guide.members.plain_trees
  - override /model: null

model:
  kind: student_t
  levels: groups
  quantiles: ${quantiles}
  backtests: 12
  least_mean: 5
  degrees: 7
  width: 0.95
  half_life: 4
  errors_from: {kind: level_regression, effects: {lull: 0.25}}
  base:
    kind: negative_binomial
    quantiles: ${quantiles}
    backtests: 2
    refit: false
    base:
      kind: adjust
      levels: groups
      trust: 0.95
      doubt: 0.3
      base:
        rounds: 130
        rows: {count: 1600000}
        features:
          lags: {periods: [1, 2, 3]}
          exponential: {kind: exponential, days: [5, 20]}
          regional_trend: {kind: group_trend, by: [item, state], days: [3, 14]}
          item_last_year: {kind: group_last_year, by: [item]}
          calendar: {parts: [weekday, day, day_of_year], day_of_year_waits: true}
      guide:
        kind: blend
        weights: {regression: 3, cleared_trees: 2, plain_trees: 1}
        members:
          regression: {kind: level_regression, effects: {lull: 0.25}, outlier: 2.5, asymmetric: true}

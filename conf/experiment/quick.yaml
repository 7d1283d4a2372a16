# @package _global_
# `best` with one small model for the items and one for the groups.
defaults:
  - /model/part/item_trees@model.items
  - override /model: null
  - override /features: quick

model:
  kind: steps
  replay: {refit: once, series: 5000}
  screen: {}
  calendar: {own: true, working_days: true}
  items:
    effects: calendar
    features: ${features}
    rounds: 60
    periods_per_leaf: 10
    rows: {count: 400000}
    params: {learning_rate: 0.15, num_leaves: 31}
  groups: {kind: level_regression, effects: calendar, outlier: 2.5, asymmetric: true}
  reconcile:
    kind: reconcile
    base: items
    guide: groups
    levels: groups
    trust: 0.95
    tolerance: 0.3
    stopped_share: 0.15
    backtests: 2
  intervals:
    items:
      kind: negative_binomial
      base: reconcile
      quantiles: ${quantiles}
      backtests: 2
    groups:
      kind: student_t
      base: intervals.items
      levels: groups
      quantiles: ${quantiles}
      errors_from: {kind: level_regression, effects: calendar}
      backtests: 6
      least_mean: 5
      degrees: 7
      width: 0.95

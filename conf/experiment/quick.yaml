# @package _global_
# `best` with less: one small model for the means of items, one for the groups, and one network.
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
  standardized:
    kind: standardized
    effects: calendar
    cases: 3000
    networks: 1
    trees: null
    least_mean: 2
  groups: {kind: level_regression, effects: calendar, outlier: 2.5, asymmetric: true}
  reconcile:
    kind: reconcile
    base: items
    guide: groups
    levels: groups
    trust: 0.95
    tolerance: 0.3
    stopped_share: 0.15
    keeps_lifts: true
    backtests: 2
  intervals:
    items:
      kind: negative_binomial
      base: reconcile
      quantiles: ${quantiles}
      backtests: 2
    groups: {kind: borrowed_spread, base: intervals.items, lender: standardized, least_mean: 5}
  combine:
    kind: quantile_blend
    members: {counts: intervals.groups, standardized: standardized}
    weights: {counts: 2, standardized: 3}
    centring: 0.6
    backtests: 2

# @package _global_
# Means and quantiles for every level. docs/method.md explains each step.
defaults:
  - /model/part/item_trees@model.items
  - /model/part/group_trees@model.groups.members.trees
  - override /model: null
  - override /features: best

model:
  kind: steps
  replay: {refit: once, series: 5000}
  screen: {}
  calendar: {own: true, working_days: true}
  items:
    effects: calendar
    features: ${features}
    rounds: 80
    periods_per_leaf: 10
    rows: {count: 700000, per_observation: 0.3}
    params: {learning_rate: 0.16, bin_construct_sample_cnt: 20000}
  standardized:
    kind: standardized
    effects: calendar
    least_mean: 0.5
  series:
    kind: ensemble
    members: {items: items, standardized: standardized}
  groups:
    kind: blend
    tolerance: 0.3
    members:
      standardized: standardized
      regression: {kind: level_regression, effects: calendar, outlier: 2.5, asymmetric: true}
      trees:
        rounds: 100
        rows: {count: 100000, per_observation: 0.4}
        params: {learning_rate: 0.14, bin_construct_sample_cnt: 20000}
  reconcile:
    kind: reconcile
    base: series
    guide: groups
    levels: groups
    trust: 0.95
    tolerance: 0.3
    stopped_share: 0.15
    keeps_lifts: true
    backtests: 4
  intervals:
    items:
      kind: negative_binomial
      base: reconcile
      quantiles: ${quantiles}
      backtests: 4
    groups: {kind: borrowed_spread, base: intervals.items, lender: standardized, least_mean: 5}
  combine:
    kind: quantile_blend
    members: {counts: intervals.groups, standardized: standardized}
    weights: {counts: 2, standardized: 3}
    centring: 0.6
    least_mean: 0.5

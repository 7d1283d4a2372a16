# @package _global_
# Means and quantiles for every level. docs/method.md explains each step.
defaults:
  - /model/part/item_trees@model.items
  - /model/part/cleared_group_trees@model.groups.members.cleared_trees
  - /model/part/group_trees@model.groups.members.plain_trees
  - /model/part/series_quantile_trees@model.quantile_trees.members.cleared
  - /model/part/series_quantile_trees@model.quantile_trees.members.plain
  - /features/quick@model.quantile_trees.members.cleared.features
  - /features/plain@model.quantile_trees.members.plain.features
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
    rows: {count: 700000, per_observation: 0.6}
    params: {learning_rate: 0.16, bin_construct_sample_cnt: 20000}
  quantile_trees:
    kind: blend
    members:
      cleared:
        effects: calendar
        rounds: 35
        rows: {count: 120000, per_observation: 0.5}
        params: {learning_rate: 0.26}
      plain:
        rounds: 35
        rows: {count: 120000, per_observation: 0.5}
        params: {learning_rate: 0.26}
  smoothing: {kind: smoothing, effects: calendar, least_mean: 0.5, quantiles: [0.05, 0.25, 0.5, 0.75, 0.95]}
  theta: {kind: theta, least_mean: 0.5, quantiles: [0.05, 0.25, 0.5, 0.75, 0.95]}
  series:
    kind: ensemble
    effects: calendar
    members:
      items: items
      quantile_trees: quantile_trees
      smoothing: smoothing
      theta: theta
      last_year: {kind: last_year, effects: calendar}
    weights: {items: 3, quantile_trees: 2, smoothing: 3, theta: 2, last_year: 1}
  groups:
    kind: blend
    weights: {regression: 2, cleared_trees: 2, shared_regression: 2, plain_trees: 1}
    tolerance: 0.3
    members:
      cleared_trees:
        effects: calendar
        rounds: 60
        rows: {count: 80000, per_observation: 0.7}
        params: {learning_rate: 0.13, bin_construct_sample_cnt: 20000}
      plain_trees:
        rounds: 100
        rows: {count: 100000, per_observation: 0.7}
        params: {learning_rate: 0.14, bin_construct_sample_cnt: 20000}
      regression: {kind: level_regression, effects: calendar, outlier: 2.5, asymmetric: true}
      shared_regression: {kind: level_regression, effects: {working_days: true}, outlier: 2.5, asymmetric: true}
  reconcile:
    kind: reconcile
    base: series
    guide: groups
    levels: groups
    trust: 0.95
    tolerance: 0.3
    stopped_share: 0.15
    backtests: 4
  intervals:
    items:
      kind: negative_binomial
      base: reconcile
      quantiles: ${quantiles}
      backtests: 4
    groups:
      kind: student_t
      base: intervals.items
      levels: groups
      quantiles: ${quantiles}
      errors_from: {kind: level_regression, effects: calendar}
      backtests: 12
      least_mean: 5
      degrees: 7
      width: 0.95
      half_life: 4
  combine:
    kind: quantile_blend
    effects: calendar
    members: {counts: intervals.groups, trees: quantile_trees, smoothing: smoothing, theta: theta}
    weights: {counts: 3, trees: 3, smoothing: 2, theta: 2}

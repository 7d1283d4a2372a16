# @package _global_
# `best` with one small model for the items and one for the groups.
defaults:
  - /model/part/item_trees@model.base.base.base
  - override /model: null

model:
  kind: student_t
  levels: groups
  quantiles: ${quantiles}
  backtests: 6
  least_mean: 5
  degrees: 7
  width: 0.95
  errors_from: {kind: level_regression, effects: {lull: 0.25}}
  base:
    kind: negative_binomial
    quantiles: ${quantiles}
    backtests: 1
    refit: false
    base:
      kind: adjust
      levels: groups
      trust: 0.95
      doubt: 0.3
      guide: {kind: level_regression, effects: {lull: 0.25}, outlier: 2.5, asymmetric: true}
      base:
        rounds: 60
        rows: {count: 400000}
        params: {learning_rate: 0.15, num_leaves: 31}

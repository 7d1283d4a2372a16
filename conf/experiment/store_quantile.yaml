# @package _global_
# A quantile model for each store's series, and one for each level of sums.
defaults:
  - /model/part/quantile_trees@model.members.series.model
  - /model/part/quantile_trees@model.members.sums.model
  - override /model: null

model:
  kind: by_level
  members:
    series:
      levels: bottom
      model: {pool: [store], pool_optional: true, rows: {count: 600000}}
    sums:
      levels: upper
      model: {pool: [level], rows: {count: 400000, revenue_power: 0.5}}

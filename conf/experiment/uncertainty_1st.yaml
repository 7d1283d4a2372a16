# @package _global_
# Everyday Low SPLices: quantile models for each level, on volatility-scaled series.
# Published row counts follow the authors' formula on all of M5.
# There are 126 models. Ours differ in these ways:
#
# - The three categories of L12 share one row count. Rows are drawn by the last quarter's revenue,
#   and include a series' first 29 days. The share of the rows that each quantile learns from is the
#   same at every level.
# - Features relative to the store are also filled above L12. Neither they nor skewness and kurtosis
#   are scaled, and gaps stay missing. The SNAP count is a 15-day mean, over all states if the level
#   has none.
# - The search grids approximate theirs. A forecast averages 100 rescaled copies of each row, or 20
#   at L10 to L12, where their number followed the series' weight. Quantiles are sorted.
# - `fast` follows their own fast variant, with small trees and only the model that holds out the
#   last year. It also has fewer rows and copies, a higher learning rate for the groups, and a
#   search of two candidates.
defaults:
  - /model/part/uncertainty_1st_groups@model.members.L1.model
  - /model/part/uncertainty_1st_groups@model.members.L2.model
  - /model/part/uncertainty_1st_groups@model.members.L3.model
  - /model/part/uncertainty_1st_groups@model.members.L4.model
  - /model/part/uncertainty_1st_groups@model.members.L5.model
  - /model/part/uncertainty_1st_groups@model.members.L6.model
  - /model/part/uncertainty_1st_groups@model.members.L7.model
  - /model/part/uncertainty_1st_groups@model.members.L8.model
  - /model/part/uncertainty_1st_groups@model.members.L9.model
  - /model/part/uncertainty_1st@model.members.L10.model
  - /model/part/uncertainty_1st@model.members.L11.model
  - /model/part/uncertainty_1st@model.members.L12.model
  - override /model: null
  - override /features: uncertainty_1st

model:
  kind: by_level
  median_pull: ${budget:1.0,0.7}
  members:
    L1:
      levels: [1]
      model:
        features: ${features}
        rows: {count: "${budget:20000,127000}"}
        search: {candidates: "${budget:2,33}"}
        scaling: {range_blend: 0.7}
    L2:
      levels: [2]
      model:
        features: ${features}
        rows: {count: "${budget:20000,66000}"}
        search: {candidates: "${budget:2,30}"}
        scaling: {range_blend: 0.7}
    L3:
      levels: [3]
      model:
        features: ${features}
        rows: {count: "${budget:30000,106000}"}
        search: {candidates: "${budget:2,28}"}
        scaling: {range_blend: 0.5}
    L4:
      levels: [4]
      model:
        features: ${features}
        rows: {count: "${budget:25000,197000}"}
        search: {candidates: "${budget:2,26}"}
        scaling: {range_blend: 0.5}
    L5:
      levels: [5]
      model:
        features: ${features}
        rows: {count: "${budget:30000,138000}"}
        search: {candidates: "${budget:2,24}"}
        scaling: {range_blend: 1}
    L6:
      levels: [6]
      model:
        features: ${features}
        rows: {count: "${budget:30000,204000}"}
        search: {candidates: "${budget:2,22}"}
        scaling: {range_blend: 0.5}
    L7:
      levels: [7]
      model:
        features: ${features}
        rows: {count: "${budget:40000,143000}"}
        search: {candidates: "${budget:2,19}"}
        scaling: {range_blend: 1}
    L8:
      levels: [8]
      model:
        features: ${features}
        rows: {count: "${budget:50000,330000}"}
        search: {candidates: "${budget:2,17}"}
        scaling: {range_blend: 0.5}
    L9:
      levels: [9]
      model:
        features: ${features}
        rows: {count: "${budget:60000,232000}"}
        search: {candidates: "${budget:2,15}"}
        scaling: {range_blend: 0.5}
    L10:
      levels: [10]
      model:
        features: ${features}
        rows: {count: "${budget:100000,524000}"}
        search: {candidates: "${budget:2,9}"}
        scaling: {range_blend: 0.5, copies: "${budget:1,20}"}
    L11:
      levels: [11]
      model:
        features: ${features}
        rows: {count: "${budget:100000,651000}"}
        search: {candidates: "${budget:2,8}"}
        scaling: {range_blend: 1, copies: "${budget:1,20}"}
    L12:
      levels: [12]
      model:
        features: ${features}
        pool: [category]
        rows: {count: "${budget:240000,1795000}"}
        search: {candidates: "${budget:2,6}"}
        scaling: {range_blend: 1.0, copies: "${budget:1,20}"}

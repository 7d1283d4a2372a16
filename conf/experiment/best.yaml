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
  errors_from: {kind: level_regression}
  base:
    kind: negative_binomial
    levels: items
    quantiles: ${quantiles}
    backtests: 2
    refit: false
    base:
      kind: adjust
      levels: groups
      trust: 0.85
      guide:
        kind: blend
        weights: {regression: 2, cleared_trees: 2, plain_trees: 1}
        members:
          regression: {kind: level_regression}

# @package _global_
# Ouranos: a point forecast times ratios, blended with empirical quantiles at the lowest levels.
# LightGBM alone supplies the point forecast. With the extra `neural`,
# model.intervals.base=with_networks adds their networks and smoothing.
# At `published`, every store has the mean of their stores' rounds. We fit the ratios on earlier
# origins, with one width for each level of groups. L11 is blended with its own empirical quantiles.
defaults:
  - /model/part/ouranos_trees@model.items
  - /model/part/ouranos_networks@model.networks
  - override /model: null
  - override /features: uncertainty_3rd

model:
  kind: steps
  replay: {refit: each}
  items:
    features: ${features}
  with_networks:
    kind: smoothed
    weight: 0.9615
    base:
      kind: blend
      method: geometric
      members: {trees: items, networks: networks}
      weights: {trees: 3, networks: 1}
  intervals:
    kind: ratios
    base: items
    quantiles: ${quantiles}
    backtests: ${budget:2,3}

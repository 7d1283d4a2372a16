# @package _global_
# monsaraida: a model for each store and week of the horizon.
defaults:
  - /model/part/winners_tweedie@model.items
  - override /model: null
  - override /features: accuracy_4th

model:
  kind: steps
  items:
    features: ${features}
    pool: [store]
    strategy: blocks
    block: 7

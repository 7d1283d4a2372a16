# @package _global_
# monsaraida: a model for each store and week of the horizon.
# That makes 40 models. Ours do not train on the days before an item's release, nor on a series'
# first 7 to 28 days, depending on the week.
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

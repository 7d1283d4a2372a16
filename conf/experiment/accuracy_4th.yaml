# @package _global_
# monsaraida: a model for each store and week of the horizon.
defaults:
  - /model/part/winners_tweedie@model
  - /features/accuracy_4th@model.features
  - override /model: null

model:
  pool: [store]
  strategy: blocks
  block: 7

# @package _global_
# IHiroaki: a point model for each store and day, with rows weighted as WRMSSE
# weighs them, and quantiles from out-of-sample residuals.
# Its author published only that outline, with 280 models and residuals from three folds. The
# calendar effects, features, parameters, row weights and pooling of residuals are ours at both
# budgets.
defaults:
  - /model/lightgbm@model.items
  - override /model: null
  - override /features: cleared

model:
  kind: steps
  replay: {refit: each}
  items:
    pool: [store]
    pool_optional: false
    strategy: blocks
    block: 1
    rounds: ${budget:25,1000}
    rows:
      count: ${budget:120000,null}
      half_life_days: ${budget:500,null}
      revenue_power: ${budget:0.5,0}
    scaling: {weight_power: 0.5, metric_weights: true}
    params:
      learning_rate: ${budget:0.12,0.03}
      num_leaves: ${budget:10,255}
      bin_construct_sample_cnt: ${budget:5000,200000}
  intervals:
    kind: residuals
    base: items
    quantiles: ${quantiles}
    backtests: ${budget:1,3}

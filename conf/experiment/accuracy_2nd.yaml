# @package _global_
# Matthias: models with no sales history, whose loss is tilted until their sums agree with a
# separate forecast of the top levels. LightGBM stands in for his N-BEATS. With the extra `neural`,
# model.reconcile.guide=networks uses that instead.
# We choose his five multipliers of the loss at each origin, as the neighbours in a grid of 17 whose
# sums agree best with the guide. There is no early stopping, since his watched the training rows.
# Boosting starts from the best constant, each multiplier has its own seed, and a series' first 28
# days are not trained on.
defaults:
  - /model/part/cleared_group_trees@model.groups
  - override /model: null
  - override /features: winners_base

model:
  kind: steps
  screen: {closures: false, bulk_orders: false}  # only a past shutdown is taken out
  items:
    kind: lightgbm
    features: ${features}
    pool: [store]
    strategy: blocks
    block: 28
    objective: asymmetric
    seed: 42
    # The sample must be recent to tell each item's level, and then holds no holiday twice.
    effects: ${budget:{},null}
    rounds: ${budget:45,3600}
    rows:
      count: ${budget:1000000,null}
      half_life_days: ${budget:60,null}
      revenue_power: ${budget:0.3,0}
    params:
      learning_rate: 0.2
      bagging_fraction: ${budget:1.0,0.85}
      bagging_freq: 1
      feature_fraction: 0.85
      feature_fraction_bynode: 0.85
      lambda_l1: 0.5
      lambda_l2: 0.5
      # Only its identity tells an item's level here, and a sample has few rows of each.
      min_data_per_group: ${budget:20,100}
      cat_smooth: ${budget:5,10}
      max_cat_threshold: ${budget:128,32}
      bin_construct_sample_cnt: ${budget:20000,200000}
  groups: {}  # cleared_group_trees, as it is
  networks:
    kind: nbeats
    blocks: ${budget:4,30}
    width: ${budget:128,512}
    runs: ${budget:3,9}
    average: median
    scaled: ${budget:true,false}
    effects: ${budget:{},null}
    training:
      steps: ${budget:400,11000}
      passes: 4
      batch: ${budget:128,16}
      rate: 0.0006
      warmup: 0
      decay: ${budget:cosine,none}
      weight_decay: 1.0e-8
      clip: 10
      lookahead: 5
  reconcile:
    kind: agreement
    base: items
    guide: groups
    levels: [1, 2, 3, 4, 5]
    keep: 5
    multipliers: [0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.99, 1.02, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6]

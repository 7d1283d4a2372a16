# @package _global_
# MonashSL_STU: the mean of a linear regression and LightGBM, both recursive and on 400 lags, for
# each store and department.
# At `fast` the trees are pooled by store, and see 28 daily lags and then weekly ones. They keep the
# published learning rate, since a higher one learns the noise of single days.
defaults:
  - override /model: null
  - override /features: accuracy_17th

model:
  kind: steps
  items:
    kind: lightgbm
    features: ${features}
    pool: ${budget:[store],[store,department]}
    strategy: recursive
    paths: 0  # they fed back the means
    objective: poisson
    effects: ${budget:{},null}
    rounds: ${budget:100,1200}
    scaling: {by: mean}
    rows:
      skip_days: 399
      count: ${budget:1000000,null}
      half_life_days: ${budget:365,null}
      revenue_power: ${budget:0.5,0}
    params:
      learning_rate: 0.075
      num_leaves: ${budget:31,128}
      min_data_in_leaf: 100
      bagging_fraction: ${budget:1.0,0.75}
      bagging_freq: 1
      feature_fraction: ${budget:0.5,1.0}
      lambda_l2: 0.1
      max_bin: ${budget:31,255}
      bin_construct_sample_cnt: ${budget:20000,200000}
  regression:
    kind: autoregression
    known: {without: ["snap_[A-Z][A-Z]"]}  # `snap` is the flag of the series' own state
    pool: [store, department]
    lags: 400
  combine:
    kind: blend
    members: {trees: items, regression: regression}

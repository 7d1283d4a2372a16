kind: lightgbm
pool: []             # one model for each value of these keys
pool_optional: true  # keys that the data lacks are passed over
strategy: direct     # or blocks, or recursive
block: 7
objective: tweedie   # or poisson, squared, huber, asymmetric, quantile
effects: {}          # calendar effects are divided out first; null leaves them to the trees
features: ${features}
rows:
  count: 2000000
  half_life_days: 500
  revenue_power: 0.5
scaling:
  by: level
  weight_power: 0.9
rounds: 100
seed: 0
params:
  learning_rate: 0.08
  num_leaves: 31
  min_data_in_leaf: 200
  feature_fraction: 0.6
  lambda_l2: 10
  max_bin: 63
  tweedie_variance_power: 1.1
  bin_construct_sample_cnt: 50000

# One Tweedie model for all series, on sales cleared of the calendar.
defaults:
  - /features/cleared@features
  - _self_

kind: lightgbm
effects: {}
objective: tweedie
monotone_price: true
rows: {half_life_days: 500, revenue_power: 0.7}
scaling: {by: level, weight_power: 0.9}
params:
  learning_rate: 0.1
  num_leaves: 63
  min_data_in_leaf: 200
  feature_fraction: 0.6
  lambda_l2: 10
  max_bin: 63
  tweedie_variance_power: 1.1
  bin_construct_sample_cnt: 50000

kind: lightgbm
objective: quantile
quantiles: ${quantiles}
features: ${features}
rounds: 80
rows: {count: 300000, half_life_days: 500, revenue_power: 0.7}
scaling: {by: level, weight_power: 0.5}
params:
  learning_rate: 0.12
  num_leaves: 31
  min_data_in_leaf: 200
  feature_fraction: 0.5
  max_bin: 63
  bin_construct_sample_cnt: 20000

# The Tweedie settings that the winners shared. Recipes add features, a pool and a strategy.
kind: lightgbm
objective: tweedie
seed: 42
# A sample of rows is too noisy to show the calendar, so at `fast` it is divided out first.
effects: ${budget:{},null}
rounds: ${budget:60,1400}
rows:
  count: ${budget:1500000,null}
  half_life_days: ${budget:200,null}
  revenue_power: ${budget:0.2,0}
params:
  tweedie_variance_power: 1.1
  learning_rate: ${budget:0.12,0.03}
  num_leaves: ${budget:63,2047}
  min_data_in_leaf: ${budget:100,4095}
  bagging_fraction: ${budget:1.0,0.5}
  bagging_freq: 1
  feature_fraction: 0.5
  max_bin: 100
  boost_from_average: false
  # A sample has few rows of each item, so their splits need more evidence.
  min_data_per_group: ${budget:1000,100}
  cat_smooth: ${budget:200,10}
  bin_construct_sample_cnt: ${budget:20000,200000}

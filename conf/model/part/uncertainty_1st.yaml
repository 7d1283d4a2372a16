# One level's nine quantile models. The recipe sets each level's rows and range blending.
defaults:
  - /features/uncertainty_1st@features
  - _self_

kind: lightgbm
objective: quantile
quantiles: ${quantiles}
quantile_rows: {0.005: 0.56, 0.025: 0.67, 0.165: 0.88, 0.25: 0.95, 0.75: 0.97, 0.835: 0.91, 0.975: 0.67, 0.995: 0.56}
suit_small_pools: false  # range blending does that job
rows:
  per_observation: 200
  revenue_power: 1
  skip_days: 337  # no origins in 2011
  skip_months: [10, 11, 12, 1]
scaling:
  by: volatility
  copies: ${budget:10,100}
params:
  max_bin: ${budget:63,255}
  bin_construct_sample_cnt: ${budget:20000,200000}
search:
  years: ${budget:1,5}
  inner_years: ${budget:1,4}
  each_quantile: ${budget:false,true}
  rounds: ${budget:[150],[200,300,350,400]}
  params:
    learning_rate: ${budget:[0.06,0.08,0.1],[0.02,0.03,0.05,0.07]}
    num_leaves: ${budget:[20,30],[20,30,50,70,90]}
    max_depth: [10, 20]
    min_data_in_leaf: ${budget:[10,30,100],[2,4,7,10,14,20,30,40,60,100,200,500,1000]}
    min_sum_hessian_in_leaf: [0, 0.0001, 0.001, 0.01, 0.1]
    min_gain_to_split: [0, 0.0001, 0.001, 0.01, 0.1]
    feature_fraction: ${budget:[0.3],[0.3,0.5,0.7,0.9,0.95,1.0,1.0]}
    feature_fraction_bynode: ${budget:[0.7,1.0],[0.1,0.2,0.3,0.5,0.7,0.9,1.0]}
    lambda_l2: [0, 0.001, 0.01, 0.1, 1, 10, 100]
    lambda_l1: ${budget:[0,0.1,1],[0,0.001,0.01,0.1,1,10,100,1000]}
    bagging_fraction: ${budget:[1.0],[0.9,1.0]}
    bagging_freq: [1]
    cat_smooth: [0.1, 0.2, 0.5, 1, 2, 5, 7, 10]

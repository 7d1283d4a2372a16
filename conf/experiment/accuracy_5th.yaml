# @package _global_
# Alan Lahoud: a recursive Poisson model for each department. Each store and department's total
# is then pinned to that of the last 28 days.
# We hold out a seeded 27% of the days, and leave missing prices missing. The countdowns are to the
# same 12 events at every origin, and the totals are pinned afresh at each.
defaults:
  - override /model: null
  - override /features: accuracy_5th

model:
  kind: steps
  items:
    kind: lightgbm
    features: ${features}
    pool: [department]
    strategy: recursive
    paths: 0  # they fed back the means
    objective: poisson
    rounds: ${budget:200,2000}
    early_stopping: {rounds: 30, random_share: 0.27}
    rows:
      skip_days: 348
      count: ${budget:2000000,null}
      half_life_days: ${budget:365,null}
      revenue_power: ${budget:0.5,0}
    params:
      learning_rate: ${budget:0.15,0.09}
      num_leaves: 32
      min_data_in_leaf: 50
      feature_fraction: 0.9
      bagging_fraction: ${budget:1.0,0.75}
      bagging_freq: 1
      lambda_l2: 0.1
  groups: {kind: recent_mean}
  reconcile:
    kind: reconcile
    base: items
    guide: groups
    method: middle_out
    by: [store, department]
    over: horizon

defaults:
  - _self_
  - data: default
  - features: default
  - model: lightgbm
  - cv: rolling
  - budget: fast
  - engine: local
  - tracking: mlflow
  - sweep: lightgbm  # a search space in conf/sweep/, or the path of a YAML file

tune:
  trials: 20          # in all; a larger number continues a finished study
  metric: null        # wrmsse or wspl; by default wspl if there are quantiles
  spread_weight: 0.0  # minimise the folds' mean plus this times their deviation
  prune: true         # stop a trial whose folds so far are worse than the median's
  seed: 0

name: null
horizon: null
quantiles: [0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995]  # for recipes that have them
output: null  # the study's folder; by default one under runs/, named by the settings
cache: null

defaults:
  - _self_
  - data: default
  - features: default  # a feature set in features/
  - model: lightgbm  # the forecaster: lightgbm, or benchmark/NAME
  - cv: rolling
  - budget: fast     # fast, or published: the rows, history and rounds that the winners used
  - engine: local
  - tracking: mlflow
  - sweep: lightgbm  # a search space in conf/sweep/, or the path of a YAML file

tune:
  trials: 20          # how many in all, with the recipe as it stands; a larger number continues a finished study
  holdout: null       # last folds that no trial sees, and that give the verdict; by default 1 of three or more
  timeout: null       # seconds after which no trial is begun
  jobs: 1             # trials at once, which share the cores
  storage: null       # a database's URL, where several machines share a study; by default study.db in its folder
  sampler: tpe        # or random, or gp (a Gaussian process, which needs PyTorch)
  metric: null        # what to minimise: wrmsse or wspl; by default wspl if there are quantiles
  spread_weight: 0.0  # minimise the folds' mean plus this times their deviation
  prune: true         # stop a trial whose folds so far are worse than the median's
  seed: 0             # fixes the search's random choices

name: null  # of the study, in MLflow and reports
horizon: null  # periods ahead: 28 days, 8 weeks or 6 months
quantiles: [0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995]  # the probabilities to forecast, for recipes that have quantiles
output: null  # the study's folder; by default one under runs/, named by the settings
cache: null  # a folder in which runs share fitted members and their forecasts
budget_note: null  # what a winner's budget leaves out; train writes it for you

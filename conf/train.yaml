defaults:
  - _self_
  - data: default
  - features: default   # a feature set in features/
  - model: lightgbm     # the forecaster: lightgbm, or benchmark/NAME
  - cv: rolling         # cv.folds=4
  - budget: fast        # fast, or published: the rows, history and rounds that the winners used
  - engine: local       # or dask
  - tracking: mlflow    # tracking.uri=, tracking.experiment=, tracking.enabled=

name: null     # of the run, in MLflow and reports; by default the recipe and its changes
horizon: null  # periods ahead: 28 days, 8 weeks or 6 months
quantiles: [0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995]  # the probabilities to forecast, for recipes that have quantiles
repeats: 1     # backtest with so many seeds, so that compare can tell a gain from chance
output: null   # the run folder; by default a new one under runs/
shards: null   # large sales are forecast shard by shard; 1 forbids that, and more splits small ones
sample: null   # the series that sharded models learn from; by default about as many sales as M5 has
curves: false  # write curves.csv: each fold's scores at ten numbers of boosting rounds
cache: null    # a folder in which runs share fitted members and their forecasts
budget_note: null  # what a winner's budget leaves out; train writes it for you

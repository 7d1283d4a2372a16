defaults:
  - _self_
  - tracking: mlflow

runs: null        # [A,B]: folders or MLflow run ids
benchmark: null   # a run, or a benchmark's name to backtest now; by default seasonal naive
weights: revenue  # or equal, within the demand classes
rank_levels: all  # the series that are ranked: all, groups, items, bottom, or level numbers
output: null      # a folder for compare.html and compare.json

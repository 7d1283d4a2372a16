defaults:
  - _self_
  - tracking: mlflow

runs: null      # [A,B]: folders or MLflow run ids
method: mean   # or geometric; fitted: weights learned on the folds; best_by_level
weights: null  # one for each run, as in [2,1]
name: null
output: null   # by default a new folder under runs/

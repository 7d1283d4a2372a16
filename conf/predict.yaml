defaults:
  - _self_
  - engine: local
  - tracking: mlflow

run: null      # a folder or an MLflow run id
data: {}      # changes to the run's own data settings: data.path=, data.future=, data.until=...
name: null
output: null  # by default a new folder under runs/

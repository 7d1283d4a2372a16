defaults:
  - _self_
  - tracking: mlflow

run: null  # a folder or an MLflow run id

defaults:
  - _self_
  - tracking: mlflow

run: null  # a folder or an MLflow run id
data: {}   # data.path= names the newer sales, which are read as the run read its own

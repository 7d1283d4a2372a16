defaults:
  - _self_
  - tracking: mlflow

run: null      # a folder or an MLflow run id
port: 0        # on 127.0.0.1; 0 takes a free one
browser: true  # open the page

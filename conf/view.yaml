defaults:
  - _self_
  - tracking: mlflow

run: null      # any run of the plan: a folder or an MLflow run id
as_of: null    # an earlier week: the last with no sales after a date, or `this` run
port: 0        # where the page is served, on 127.0.0.1; 0 takes a free one
browser: true  # open the page in your browser

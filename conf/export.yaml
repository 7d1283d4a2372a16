defaults:
  - _self_
  - tracking: mlflow

run: null    # any run of the plan: a folder or an MLflow run id
as_of: null  # an earlier week: the last with no sales after a date, or `this` run
to: null     # a database's URL, as in sqlite:///plans.db; or a folder, as in s3://bucket/plans

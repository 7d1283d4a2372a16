enabled: true    # log runs to MLflow
uri: null  # MLflow's store; by default MLFLOW_TRACKING_URI, else SQLite at runs/mlflow.db
experiment: null  # that runs are filed under; by default MLFLOW_EXPERIMENT_NAME or _ID, else m5lgb
required: false  # true makes the command fail if the run cannot be logged
sales: null  # log the folds and the sales, so that a run outlives its folder; by default to an SQLite store alone
tags: {}  # your own, as in tracking.tags.team=pricing

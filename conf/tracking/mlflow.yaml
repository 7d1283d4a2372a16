enabled: true
uri: null  # else MLFLOW_TRACKING_URI, else SQLite at runs/mlflow.db
experiment: m5lgb

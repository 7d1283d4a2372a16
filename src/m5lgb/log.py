"""Log a finished run to MLflow, or complete a logging that failed."""

from m5lgb.launch import entry_point

main = entry_point("log", __doc__, __name__)

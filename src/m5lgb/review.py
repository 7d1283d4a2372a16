"""Hold a run's forecast against what has sold since, and list the series most worth a look."""

from m5lgb.launch import entry_point

main = entry_point("review", __doc__, __name__)

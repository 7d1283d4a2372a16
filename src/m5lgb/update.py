"""The whole week: review the last forecast, forecast, train again if that is due, and order."""

from m5lgb.launch import entry_point

main = entry_point("update", __doc__, __name__)

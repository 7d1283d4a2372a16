"""Make a new run from finished ones, from their saved forecasts."""

from m5lgb.launch import entry_point

main = entry_point("blend", __doc__, __name__)

"""Serve the planner's workbench: see what needs a look, change forecasts and orders, save."""

from m5lgb.launch import entry_point

main = entry_point("view", __doc__, __name__)

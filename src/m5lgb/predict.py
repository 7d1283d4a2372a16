"""Forecast from newer data, or other future prices and promotions, with a run's saved models."""

from m5lgb.launch import entry_point

main = entry_point("predict", __doc__, __name__)

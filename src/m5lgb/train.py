"""Backtest a recipe, fit it on all the data, forecast, and log the run to MLflow."""

from m5lgb.launch import entry_point

main = entry_point("train", __doc__, __name__)

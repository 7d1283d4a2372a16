"""The Python API: Polars frames in and out. Everything here is also `m5lgb.NAME`."""

from m5lgb.api.backtests import Backtest, backtest
from m5lgb.api.inputs import inspect, read, recipe
from m5lgb.api.judging import compare, score
from m5lgb.api.making import blend, train, update
from m5lgb.api.models import Model, fit, load
from m5lgb.api.runs import Run
from m5lgb.api.studies import tune
from m5lgb.data.panel import Panel

__all__ = [
    "Backtest",
    "Model",
    "Panel",
    "Run",
    "backtest",
    "blend",
    "compare",
    "fit",
    "inspect",
    "load",
    "read",
    "recipe",
    "score",
    "train",
    "tune",
    "update",
]
# Doctest runs these examples with the names above in scope.
__test__ = {function.__name__: function for function in (read, recipe, backtest, fit)}

"""Retail demand forecasting with LightGBM. docs/python.md describes these names."""

from typing import TYPE_CHECKING, Any

from m5lgb.errors import InputError
from m5lgb.renamed import keep_old_modules_importable

if TYPE_CHECKING:
    from m5lgb.api import Backtest, Model, Panel, backtest, fit, load, read, recipe

__all__ = ["Backtest", "InputError", "Model", "Panel", "backtest", "fit", "load", "read", "recipe"]

keep_old_modules_importable()


def __getattr__(name: str) -> Any:
    # Deferred, so that `m5lgb --help` and cluster workers do not import everything.
    if name not in __all__:
        raise AttributeError(f"module 'm5lgb' has no attribute {name!r}")
    from m5lgb import api

    return getattr(api, name)

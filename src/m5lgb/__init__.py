"""Retail demand forecasting with LightGBM. docs/python.md describes these names."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from m5lgb.errors import InputError

if TYPE_CHECKING:
    from m5lgb.api import (
        Backtest,
        Model,
        Panel,
        Run,
        backtest,
        blend,
        compare,
        fit,
        inspect,
        load,
        read,
        recipe,
        score,
        train,
        tune,
        update,
    )

__all__ = [
    "Backtest",
    "InputError",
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
_COMMANDS = ("blend", "compare", "inspect", "score", "train", "tune", "update")


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Deferred, so that `m5lgb --help` and cluster workers do not import everything.
        if name not in __all__:
            raise AttributeError(f"module 'm5lgb' has no attribute {name!r}")
        return getattr(import_module("m5lgb.api"), name)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the command `m5lgb.train` must not hide the function of that name.
        if not (name in _COMMANDS and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return __all__


sys.modules[__name__].__class__ = _Package

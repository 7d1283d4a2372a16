"""The Python API: Polars frames in and out. Everything here is also `m5lgb.NAME`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.cli import compose
from m5lgb.data import source
from m5lgb.data.panel import Panel
from m5lgb.data.storage import INDEX
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import windows
from m5lgb.evaluation.scores import Scored, by_fold_and_level, summarise
from m5lgb.models.base import Fitted, Forecaster
from m5lgb.models.expectation import Expectation
from m5lgb.runs.folder import Run, load_model, save_model
from m5lgb.runs.forecast_table import to_table

__all__ = ["Backtest", "Model", "Panel", "backtest", "fit", "load", "read", "recipe"]


def read(
    data: Any = None, *, horizon: int | None = None, future: Any = None, **settings: Any
) -> Panel:
    """Sales from a path, or from a Polars or pandas frame; the synthetic demo if there is none.

    `future` is a path or a frame of planned prices and promotions. `settings` are those under
    `data.` on the command line, such as `columns={"units": "qty"}` or `country="DE"`.

    >>> read(until="2015-12-31")
    96 series by item_id, store_id; 1,798 days, 2011-01-29 to 2015-12-31
    """
    given = {"path": data, "future": future}
    paths = {name: value for name, value in given.items() if isinstance(value, str | Path)}
    sales, plans = (None if name in paths else _frame(value) for name, value in given.items())
    if horizon is not None and horizon < 1:
        raise InputError(f"horizon must be 1 or more; got {horizon}.")
    return source.read(source.DataSettings.parse(settings | paths), horizon, sales, plans)


def recipe(name: str = "best", *overrides: str) -> Forecaster:
    """An experiment, a `benchmark/NAME` or an experiment file, with command-line overrides.

    >>> recipe("store_tweedie", "model.rounds=50").rounds
    50
    """
    choice = "model" if name.startswith("benchmark/") else "+experiment"
    return compose.recipe(f"{choice}={name}", *overrides)


@dataclass(frozen=True, eq=False)
class Backtest:
    wrmsse: float | None  # means over the folds
    wspl: float | None
    scores: pl.DataFrame  # a row for each fold and level
    forecasts: pl.DataFrame  # the forecast table, with each fold's `origin`


def backtest(model: Forecaster | str, data: Panel, folds: int = 4) -> Backtest:
    """Forecast and score the last `folds` horizons, each from the sales before it.

    >>> backtest("benchmark/snaive", read(), folds=2).scores.height
    24
    """
    if folds < 1:
        raise InputError(f"folds must be 1 or more; got {folds}.")
    forecaster, scores, tables = _forecaster(model), [], []
    for window in windows(_panel(data), folds):
        forecast = forecaster.fit(window.history).predict(window.history)
        scores.append(Scored(window, forecast).in_full())
        tables.append(to_table(window.history, forecast).with_columns(origin=window.origin))
    summary = summarise(scores)
    forecasts = pl.concat(tables, how="diagonal")
    return Backtest(summary["wrmsse"], summary["wspl"], by_fold_and_level(summary), forecasts)


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted recipe. Get one from `fit` or `load`."""

    _fitted: Fitted
    _expects: Expectation

    def predict(self, data: Panel) -> pl.DataFrame:
        """The periods after `data`, which may be newer than the sales that were fitted."""
        history = self._expects.conform(_panel(data))
        return to_table(history, self._fitted.predict(history))

    def save(self, folder: str | Path) -> None:
        """Store the model as text, Parquet and JSON, in a new or empty folder."""
        path = Path(folder).expanduser()
        if path.exists() and (path.is_file() or any(path.iterdir())):
            raise InputError(f"{path} is not empty. Save to a new folder, or delete it first.")
        save_model(self._fitted, self._expects, path)


def fit(model: Forecaster | str, data: Panel) -> Model:
    """Fit a recipe on all of `data`.

    >>> sales = read()
    >>> fit("benchmark/ses", sales).predict(sales).columns[-2:]
    ['date', 'mean']
    """
    return Model(_forecaster(model).fit(_panel(data)), Expectation.of(data))


def load(folder: str | Path) -> Model:
    """What `Model.save` stored, or the model of a run folder."""
    path = Path(folder).expanduser()
    return Model(*load_model(path if (path / INDEX).is_file() else Run.open(path).model_path))


def _forecaster(model: Forecaster | str) -> Forecaster:
    return recipe(model) if isinstance(model, str) else model


def _panel(data: object) -> Panel:
    if not isinstance(data, Panel):
        raise InputError(f"Expected sales from m5lgb.read(...); got a {type(data).__name__}.")
    return data


def _frame(value: Any) -> pl.DataFrame | None:
    if value is None or isinstance(value, pl.DataFrame):
        return value
    if isinstance(value, pl.LazyFrame):
        return value.collect()
    if not type(value).__module__.startswith("pandas") or not hasattr(value, "columns"):
        raise InputError(
            f"Expected a path, or a Polars or pandas frame; got a {type(value).__name__}."
        )
    keep_index = any(value.index.names) or value.index.dtype.kind == "M"
    return pl.DataFrame(pl.from_pandas(value.reset_index(drop=not keep_index).rename(columns=str)))

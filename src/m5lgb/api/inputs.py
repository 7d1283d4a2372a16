"""What the API is given: sales, side tables and recipes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.cli import compose
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.locations import Url, location
from m5lgb.models.base import Forecaster
from m5lgb.reading import source
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.side.table import SideTable
from m5lgb.reading.sources.frames import from_pandas

Recipe = Forecaster | str


def read(
    data: Any = None, *, horizon: int | None = None, future: Any = None, **settings: Any
) -> Panel:
    """Sales from a path, a URL, or a Polars or pandas frame; the synthetic demo if there is none.

    Args:
        data: A file, a folder, M5's zip, or a frame. A database's URL takes `table` or `query`.
        horizon: The periods to forecast; by default 28 days, 8 weeks or 6 months.
        future: A path or frame of planned prices, promotions and closures.
        settings: Those under `data.` on the command line, such as `columns={"units": "qty"}` or
            `country="DE"`. `events`, `successors` and each of `attributes` may be frames.

    A table that can be read in more than one way raises an `InputError` that shows a proposal.
    `m5lgb.read(data, **error.proposal)` accepts it.

    >>> read(until="2015-12-31")
    96 series by item_id, store_id; 1,798 days, 2011-01-29 to 2015-12-31
    """
    if horizon is not None and horizon < 1:
        raise InputError(f"horizon must be 1 or more; got {horizon}.")
    given = {"path": settings.pop("path", None) if data is None else data, "future": future}
    given |= {name: settings.pop(name, None) for name in ("events", "successors")}
    tables = {name: table_or_path(value) for name, value in given.items()}
    paths = {name: table for name, table in tables.items() if isinstance(table, Path | Url)}
    sales, plans, events, successors = (
        table if isinstance(table, pl.DataFrame) else None for table in tables.values()
    )

    listed = settings.pop("attributes", ())
    attributes = list(map(table_or_path, listed if isinstance(listed, list | tuple) else [listed]))
    files = [table for table in attributes if isinstance(table, Path | Url)]
    frames = [table for table in attributes if isinstance(table, pl.DataFrame)]

    checked = source.DataSettings.parse(settings | paths | {"attributes": files})
    try:
        panel = source.read(
            checked,
            horizon,
            sales=sales,
            future=plans,
            events=events,
            attributes=frames,
            successors=successors,
        )
    except OpenQuestions as error:
        if error.sales is not None:
            error.add_note("\nTo accept the proposal: m5lgb.read(data, **error.proposal)")
        raise
    reading = {**panel.source.reading, "horizon": horizon}
    if successors is not None:  # a frame has no path by which to read it again
        reading["settings"] = reading["settings"] | {"successors": list(panel.successors)}
    return replace(panel, source=replace(panel.source, reading=reading))


def recipe(name: str = "best", *overrides: str | Mapping[str, Any]) -> Forecaster:
    """An experiment, a `benchmark/NAME` or an experiment file, with some settings changed.

    Args:
        name: A shipped experiment, a `benchmark/NAME`, or the path of a YAML file.
        overrides: Changes to it: `name=value` as on the command line, or a mapping of such names to
            values.

    >>> recipe("store_tweedie", "model.rounds=50").rounds
    50
    >>> recipe("quick", {"model.items.rounds": 20}).items.rounds
    20
    """
    choice = "model" if str(name).startswith("benchmark/") else "+experiment"
    words = ([one] if isinstance(one, str) else compose.as_overrides(one) for one in overrides)
    return compose.recipe(f"{choice}={name}", *(word for group in words for word in group))


def forecaster_of(model: object) -> Forecaster:
    if isinstance(model, str):
        return recipe(model)
    if not isinstance(model, Forecaster):
        raise InputError(
            f"Expected a recipe or its name; got a {type(model).__name__}. A scikit-learn model "
            "becomes one with m5lgb.extend.regressor(...)."
        )
    return model


def name_of(model: Recipe) -> str:
    return Path(model).stem if isinstance(model, str) else model.kind


def panel_of(data: object) -> Panel:
    if not isinstance(data, Panel):
        raise InputError(f"Expected sales from m5lgb.read(...); got a {type(data).__name__}.")
    return data


def settings_of(panel: Panel) -> source.DataSettings:
    """Those that read it."""
    return source.DataSettings.parse(panel.source.reading.get("settings") or {})


def horizon_asked(panel: Panel) -> int | None:
    return panel.source.reading.get("horizon")


def table_or_path(value: Any) -> SideTable | None:
    if value is None or isinstance(value, pl.DataFrame):
        return value
    if isinstance(value, str | Path | Url):
        return location(value)
    if isinstance(value, pl.LazyFrame):
        return value.collect()
    if not type(value).__module__.startswith("pandas") or not hasattr(value, "columns"):
        raise InputError(
            f"Expected a path, or a Polars or pandas frame; got a {type(value).__name__}."
        )
    return from_pandas(value)

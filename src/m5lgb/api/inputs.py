"""What the API is given: sales, side tables and recipes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import NoneType
from typing import Any, cast

import polars as pl

from m5lgb.api.outputs import Result
from m5lgb.cli import compose
from m5lgb.commands import inspect as inspecting
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.locations import Url, location
from m5lgb.pipeline.recipe import Recipe, as_recipe
from m5lgb.reading import source
from m5lgb.reading.mapping import mapping_of
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.side.table import SideTable
from m5lgb.reading.sources.frames import from_pandas
from m5lgb.steps.base import Forecaster

RecipeLike = Recipe | Forecaster | str


def read(
    data: Any = None, *, horizon: int | None = None, future: Any = None, **settings: Any
) -> Panel:
    """Read sales from a path, a URL, or a Polars or pandas frame; by default the synthetic demo.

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
    checked, frames = _settings_and_frames(data, future, settings)
    try:
        panel = source.read(checked, horizon, **frames)
    except OpenQuestions as error:
        if error.sales is not None:
            error.add_note("\nTo accept the proposal: m5lgb.read(data, **error.proposal)")
        raise
    reading = {**panel.source.reading, "horizon": horizon}
    if "successors" in frames:  # a frame has no path by which to read it again
        reading["settings"] = reading["settings"] | {"successors": list(panel.successors)}
    return replace(panel, source=replace(panel.source, reading=reading))


def inspect(data: Any = None, *, output: str | Path | None = None, **settings: Any) -> Result:
    """Read sales as the `inspect` command does, and write the page and `mapping.yaml`.

    The result's table is the ledger of the rows. With an open question it raises as `read` does,
    once the proposal is written.

    Args:
        data: A file, a folder, a database's URL, or a frame.
        output: The folder to write; by default a new one under `runs/`.
        settings: Those under `data.` on the command line.
    """
    checked, frames = _settings_and_frames(data, settings.pop("future", None), dict(settings))
    job = inspecting.InspectJob.parse({"data": checked, "output": output})
    seen = inspecting.run(job, cache(partial(inspecting.proposal_folder, job, settings)), **frames)
    reading, page = seen.outline.source.reading, seen.folder / inspecting.PAGE
    details = {"mapping": mapping_of(reading), "notes": list(seen.outline.source.notes)}
    return Result(repr(seen.outline), pl.DataFrame(reading.get("ledger")), details, page)


def _settings_and_frames(
    data: Any, future: Any, settings: dict[str, Any]
) -> tuple[source.DataSettings, dict[str, Any]]:
    """Return the settings with the tables that are files, and the tables that are frames."""
    paths, frames = paths_and_frames(
        path=settings.pop("path", None) if data is None else data,
        future=future,
        events=settings.pop("events", None),
        successors=settings.pop("successors", None),
    )
    listed = settings.pop("attributes", ())
    attributes = list(map(table_or_path, listed if isinstance(listed, list | tuple) else [listed]))
    paths["attributes"] = [table for table in attributes if isinstance(table, Path | Url)]
    if lists := [table for table in attributes if isinstance(table, pl.DataFrame)]:
        frames["attributes"] = lists
    if "path" in frames:
        frames["sales"] = frames.pop("path")
    return source.DataSettings.parse(settings | paths), frames


def paths_and_frames(**given: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the tables that were given as paths or URLs, and those that were given as frames."""
    tables = {name: table_or_path(value) for name, value in given.items()}
    paths = {name: table for name, table in tables.items() if isinstance(table, Path | Url)}
    return paths, {name: table for name, table in tables.items() if isinstance(table, pl.DataFrame)}


def recipe(name: str = "best", *overrides: str | Mapping[str, Any]) -> Recipe:
    """Return an experiment, a `benchmark/NAME` or an experiment file, with settings changed.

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
    composed = compose.recipe(f"{choice}={name}", *(word for group in words for word in group))
    changes = (word for one in overrides for word in _in_brief(one))
    vars(composed)["run_name"] = compose.run_name([f"{choice}={name}", *changes])
    return composed


def _in_brief(override: str | Mapping[str, Any]) -> list[str]:
    """Return overrides for a run's name, in which a step, feature or expression is just `own`."""
    if isinstance(override, str):
        return [override]
    plain = (str, int, float, list, NoneType)
    return [f"{name}={v if isinstance(v, plain) else 'own'}" for name, v in override.items()]


def recipe_of(model: object) -> Recipe:
    if isinstance(model, str):
        return recipe(model)
    if not isinstance(model, Recipe | Forecaster):
        raise InputError(
            f"Expected a recipe or its name; got a {type(model).__name__}. A scikit-learn model "
            "becomes one with m5lgb.extend.regressor(...)."
        )
    return cast(Recipe, as_recipe(model))


def name_of(model: RecipeLike) -> str:
    return compose.recipe_name(model) if isinstance(model, str) else recipe_of(model).run_name


def panel_of(data: object) -> Panel:
    if not isinstance(data, Panel):
        raise InputError(f"Expected sales from m5lgb.read(...); got a {type(data).__name__}.")
    return data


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

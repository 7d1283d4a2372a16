"""Reading newer sales, or other plans, as a run read its own."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.commands.workspace import Workspace
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.succession import successions_of
from m5lgb.errors import InputError
from m5lgb.locations import Url, is_database, location
from m5lgb.pipeline.sharded import why_not_shardable
from m5lgb.reading import joining, mapping, sharded_source
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.future import with_future
from m5lgb.reading.side.successors import kept_setting, with_successors
from m5lgb.reading.side.table import SideTable
from m5lgb.reading.source import DataSettings, read, read_any, side_table, with_summary
from m5lgb.runs.folder import Run
from m5lgb.steps.expectation import Expectation

OF_PLANS = ("format", "respelt", "counted")  # the settings under `data.` that bear on a plan


def data_settings(source: Run, changes: Mapping[str, Any]) -> DataSettings:
    """Return the settings and guesses with which the run read its data, but for `changes`."""
    settings = dict(source.config["data"])
    if "path" in changes:  # these spoke of the old data's last day
        settings |= {"until": None, "future": None, "complete": False}
    if _names_other_rows(changes):
        settings |= {"table": None, "query": None}
    if source.has_data and "successors" not in changes:
        settings["successors"] = kept_setting(settings.get("successors"), source.outline)
    if not changes.get("mapping"):
        kept = source.path / mapping.MAPPING
        settings |= source.upgraded(mapping.loaded(kept)) if kept.is_file() else {}
    else:  # the run's reading yields to the other mapping, or to none
        other = {} if changes["mapping"] == "none" else mapping.loaded(location(changes["mapping"]))
        settings |= mapping.AFRESH | other
    settings = mapping.merged(settings, changes)
    return DataSettings.parse(
        settings | {"future": None} if drops_plans(changes) else settings, "data"
    )


def _names_other_rows(changes: Mapping[str, Any]) -> bool:
    """Return whether the run's table or query is void. It holds for a database's bare URL."""
    path = location(changes["path"]) if isinstance(changes.get("path"), str) else None
    is_database_alone = isinstance(path, Url) and is_database(path) and not path.fragment
    return bool({"table", "query"} & set(changes)) or ("path" in changes and not is_database_alone)


def drops_plans(changes: Mapping[str, Any]) -> bool:
    return changes.get("future") == "none"


def require_sales_file(source: Run, settings: DataSettings) -> None:
    """Refuse to read the demo in the place of sales that came as a frame."""
    if settings.path is None and not source.manifest["data"]["synthetic"]:
        raise InputError("This run's sales were not read from a file. Give one as data.path=.")


def read_for(
    source: Run, settings: DataSettings, workspace: Workspace, frame: pl.DataFrame | None = None
) -> Panel | ShardedPanel:
    """Return newer sales, from the settings' file or a frame, joined to the run's history."""
    trained = trained_run(source)
    never = "Its model was trained with shards=1." if trained.config.get("shards") == 1 else None
    reason = never or why_not_shardable(trained.fitted.recipe)
    texts = trained.expects.texts_of(settings.columns.known or ())
    settings = settings.replace(format=settings.format.replace(texts=texts))
    earlier, history = (source.outline, _history(source)) if source.has_data else (None, None)
    horizon = trained.expects.horizon
    if frame is None:
        require_sales_file(source, settings)
        return workspace.read(settings, horizon, reason, earlier, history)
    hire = workspace.workers if source.sharded else None
    return read_any(settings, horizon, hire, lambda: reason, earlier, history, sales=frame)


def _history(source: Run) -> Panel | ShardedPanel:
    return source.sharded or source.panel


def joined_to(source: Run, sales: Panel) -> Panel:
    """Return sales that were read by themselves, joined to the run's history."""
    if not source.has_data:
        return sales
    settings = settings_of(sales)
    reading = Reading(settings.format, asked=[], record=dict(sales.source.reading))
    whole = joining.joined(_history(source), sales, settings, settings.only, reading)
    assert isinstance(whole, Panel)
    if whole.first_date == sales.first_date:
        return sales
    # What was assumed or planned for the horizon rested on the short history.
    if whole.prices and sales.source.stated_until:
        stated = whole.period_on(date.fromisoformat(sales.source.stated_until)) + 1
        prices = whole.prices.until(stated if whole.planned else whole.periods)
        whole = replace(whole, prices=whole.prices_until(prices, len(whole.dates)))
    side = reading.for_side_tables()
    whole = with_successors(whole, successions_of(sales), side)
    for plan in sales.source.reading.get("plans", ()):
        whole = with_future(whole, plan, side)
    return replace(whole, source=replace(whole.source, reading=reading.record))


def with_plans(
    source: Run, plans: SideTable | None, given: DataSettings, workspace: Workspace
) -> Panel | ShardedPanel:
    """Return the run's own sales with other plans, so that a what-if needs no sales file."""
    file = plans if isinstance(plans, Path | Url) else None
    settings = DataSettings(future=file, **{name: getattr(given, name) for name in OF_PLANS})
    frame = plans if isinstance(plans, pl.DataFrame) else None
    if source.sharded is None:
        horizon = trained_run(source).expects.horizon
        return read(settings, horizon, future=frame, stored=_without_summary(source.panel))
    sharded, side = source.sharded, Reading(settings.format, ids=settings).for_side_tables()
    if (future := side_table(frame, settings.future, "future", side)) is not None:
        sharded = sharded_source.with_plans(
            sharded, future, side, workspace.workers(sharded.folder)
        )
    return replace(
        sharded, like=with_summary(_without_summary(sharded.like), settings, side, sharded.like)
    )


def _without_summary(panel: Panel) -> Panel:
    """Return the panel without the notes of its first reading, but for a synthetic one's."""
    notes = panel.source.notes[: panel.source.synthetic]
    return replace(panel, source=replace(panel.source, notes=notes))


def trained_run(source: Run) -> Run:
    """Return the run that holds the model with which `source` was forecast."""
    if (trained := source.trained) is None:
        raise InputError(
            f"{source.address} holds no model. It used the one in "
            f"{source.manifest['trained']['path']}, which is missing. Restore that folder."
        )
    return trained


def conformed(sales: Panel | ShardedPanel, expects: Expectation) -> Panel | ShardedPanel:
    if isinstance(sales, ShardedPanel):
        return replace(sales, like=expects.conform(sales.like))
    return expects.conform(sales)


def settings_of(panel: Panel) -> DataSettings:
    """Return the settings that read a panel."""
    return DataSettings.parse(panel.source.reading.get("settings") or {})

"""From the `data` settings to a panel or to shards, whatever kind of data they name."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import polars as pl
from pydantic import model_validator

from m5lgb.data.arrays import Bools
from m5lgb.data.limits import require_horizon
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError, unknown
from m5lgb.locations import Location, Url, is_database, location
from m5lgb.reading import joining, m5, mapping, regrouping, sharded_source, store_totals
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.demo import as_synthetic, demo
from m5lgb.reading.grid import series
from m5lgb.reading.grid.reader import SalesTable, sales_table
from m5lgb.reading.proposal import read_or_ask
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side import calendar
from m5lgb.reading.side.events import event_table
from m5lgb.reading.side.future import assumptions, with_future
from m5lgb.reading.side.successors import (
    Successors,
    are_given,
    checked_successions,
    linked,
    linked_outline,
    note_parted,
)
from m5lgb.reading.side.table import file_and_sheet, located_table
from m5lgb.reading.sources import files, places
from m5lgb.reading.values import ids

NO_PLANS = "Plans do not cover the horizon"


class DataSettings(TableSettings):
    path: Location | None = None
    table: str | None = None  # of the database at `path`
    query: str | None = None
    mapping: Location | None = None  # a mapping.yaml to read by
    only: dict[str, tuple[str, ...]] = {}
    successors: Successors = None

    @model_validator(mode="before")
    @classmethod
    def _mapping_read_in(cls, values: Any) -> Any:
        """So that a run's settings are whole, wherever the file goes."""
        if not isinstance(values, dict) or not (path := values.get("mapping")):
            return values
        settings = values if str(path) == "none" else mapping.under(values, location(path))
        return settings | {"mapping": None}

    @model_validator(mode="after")
    def _sql_has_a_database(self) -> Self:
        if (self.table or self.query) and not is_database(self.path):
            raise ValueError("a table or a query needs a database's URL as data.path=.")
        return self


def read(settings: DataSettings, horizon: int | None = None, **given: Any) -> Panel:
    """Return what `read_any` does when it has no workers, which is always one panel."""
    return cast(Panel, read_any(settings, horizon, **given))


def read_any(
    settings: DataSettings,
    horizon: int | None,
    hire: Callable[[], Workers] | None = None,
    obstacle: Callable[[], str | None] = lambda: None,
    earlier: Panel | None = None,
    history: Panel | ShardedPanel | None = None,
    *,
    sales: pl.DataFrame | None = None,
    future: pl.DataFrame | None = None,
    events: pl.DataFrame | None = None,
    attributes: Sequence[pl.DataFrame] = (),
    successors: pl.DataFrame | None = None,
    stored: Panel | None = None,
    test_days: bool = False,
) -> Panel | ShardedPanel:
    """Return the data, cut at `until` and ready for a forecast of `horizon` periods.

    Large sales become shards in the workers' folder, unless there is an `obstacle` to that.
    `earlier` has the series of the run that these sales continue, and they are joined to any
    `history`. The frames are used in place of the files in the settings, and `stored` is a panel
    that was read with them before.
    `test_days` adds M5's, if their file is there.
    """

    def read_with(settings: DataSettings, reading: Reading) -> Panel | ShardedPanel:
        side = reading.for_side_tables()
        plans = side_table(future, settings.future, "future", side)
        whole: Panel | ShardedPanel
        if stored is not None:
            whole = stored
        elif (blocks := _sales_blocks(path, sales, settings, reading)) is None:
            whole = _m5_or_demo(path, settings, attributes, test_days)
        else:
            lists = [
                located_table(t, "attributes", side) for t in (*settings.attributes, *attributes)
            ]
            with sales_table(blocks, settings, reading, lists, plans, hire) as table:
                whole = _panel_or_shards(table, settings, reading, hire, obstacle)
        if earlier is not None and reading.record:
            _ask_if_respelt(whole, earlier, settings, reading)
        if history is not None:
            folder_for = partial(_folder_for_shards, hire, obstacle)
            keeps_all = are_given(settings.successors)
            whole = joining.joined(
                history, whole, settings, settings.only, reading, folder_for, keeps_all
            )
        given = settings.successors if successors is None else successors
        finished = earlier.successors if earlier else ()
        whole = _linked_and_chosen(whole, given, finished, settings, side, hire)
        like = whole if isinstance(whole, Panel) else whole.like
        cut = _at_origin(like, settings, horizon, side, events)
        if plans is None and len(cut.dates) > len(like.dates) and (like.prices or like.known):
            advice = "Fill in the run's future.csv, and give it as data.future=."
            reading.note(f"{NO_PLANS}: {assumptions(cut)}. {advice}")
        if isinstance(whole, Panel):
            cut = cut if plans is None else with_future(cut, plans, side)
            return with_summary(cut, settings, reading, stored)
        whole = replace(whole, like=cut)
        if plans is not None and hire:
            whole = sharded_source.with_plans(whole, plans, side, hire())
        return replace(whole, like=with_summary(whole.like, settings, reading))

    place = settings.path if stored is None and sales is None else None
    with places.at_hand(place, [t for t in _side_tables(settings) if isinstance(t, Url)]) as path:
        return read_or_ask(read_with, settings)


def _panel_or_shards(
    table: SalesTable,
    settings: DataSettings,
    reading: Reading,
    hire: Callable[[], Workers] | None,
    obstacle: Callable[[], str | None],
) -> Panel | ShardedPanel:
    """Return the sales. Of a large table, only the series of `data.only` are ever made."""
    chosen = np.ones(len(table.outline), bool)
    if hire and sharded_source.is_large(table, chosen) and not are_given(settings.successors):
        chosen = _selected(table.outline, settings.only)
    if not (hire and sharded_source.is_large(table, chosen)):
        return table.panel(chosen, reading)
    if reason := obstacle():
        reading.note(f"The sales are held as one, which takes more memory. {reason}")
        return table.panel(chosen, reading, reason)
    return sharded_source.assembled(table, chosen, reading, hire())


def _folder_for_shards(
    hire: Callable[[], Workers] | None,
    obstacle: Callable[[], str | None],
    cells: int,
) -> Path | None:
    """Return where joined sales of that size go, unless they are to be one panel."""
    return hire().folder if hire and sharded_source.are_many(cells) and not obstacle() else None


def _ask_if_respelt(
    sales: Panel | ShardedPanel, earlier: Panel, settings: DataSettings, reading: Reading
) -> None:
    outline = sales if isinstance(sales, Panel) else sales.outline
    chosen = outline.series.filter(store_totals.are_chosen(outline, settings.only))
    ids.ask_if_respelt(chosen, earlier.series.select(earlier.keys), reading)


def _linked_and_chosen(
    sales: Panel | ShardedPanel,
    given: Successors | pl.DataFrame,
    earlier: Sequence[Mapping[str, Any]],
    settings: DataSettings,
    side: Reading,
    hire: Callable[[], Workers] | None,
) -> Panel | ShardedPanel:
    """Return the series of `only`. Successors join first, so that it and plans can name them."""
    if isinstance(sales, Panel):
        whole = linked(sales, checked_successions(sales, given, side, earlier))
        chosen = (
            whole.take(np.flatnonzero(_selected(whole, settings.only))) if settings.only else whole
        )
        note_parted(whole, chosen, side)
        return chosen
    if not (hire and are_given(settings.successors)):
        return sales  # which were chosen before their shards were made
    whole = sales.as_one_outline
    whole = linked_outline(whole, checked_successions(whole, given, side, earlier))
    chosen = whole.outline_of(whole.series.filter(_selected(whole, settings.only)))
    note_parted(whole, chosen, side)
    sales = regrouping.regrouped(sales, chosen, hire())
    return sales if sharded_source.are_many(chosen.sales.size) else sales.joined().take(sales.order)


def _at_origin(
    panel: Panel,
    settings: DataSettings,
    horizon: int | None,
    side: Reading,
    events: pl.DataFrame | None,
) -> Panel:
    """Return the panel with its events, cut at `until`."""
    if (table := side_table(events, settings.events, "events", side)) is not None:
        panel = calendar.with_events(panel, event_table(table, side))
    if settings.country:
        panel = calendar.with_events(panel, calendar.country_events(panel, settings.country, side))
    if settings.format.planned_prices and panel.prices:
        panel = replace(panel, planned=True)
    horizon = horizon or panel.frequency.horizon
    require_horizon(horizon, len(panel))
    return panel.cut(origin_of(panel, settings), horizon)


def with_summary(
    history: Panel, settings: DataSettings, reading: Reading, stored: Panel | None = None
) -> Panel:
    notes = tuple(dict.fromkeys((*history.source.notes, *reading.summary())))
    record = stored.source.reading if stored else reading.recorded(settings.plain())
    if reading.plans:
        record = {**record, "plans": [*record.get("plans", ()), *reading.plans]}
    return replace(history, source=replace(history.source, notes=notes, reading=record))


def _sales_blocks(
    path: Path | Url | None, frame: pl.DataFrame | None, settings: DataSettings, reading: Reading
) -> Iterator[files.Block] | None:
    """Return the rows of the user's own table, or None for M5 and the demo."""
    if frame is not None:
        reading.record["from_frame"] = True
        return files.blocks_of(frame, "the sales table")
    if isinstance(path, Url):
        return places.database_blocks(path, settings.table, settings.query, settings.timezone)
    if path is None or m5.is_m5(path):
        return None
    if not path.exists():
        raise InputError(f"data.path={path} does not exist. Give a file or a folder. {m5.WHERE}")
    others = [file_and_sheet(one)[0] for one in _side_tables(settings) if isinstance(one, Path)]
    blocks = files.read_blocks(path, reading, others)
    # No worker can see a scratch copy.
    return map(files.loaded, blocks) if isinstance(settings.path, Url) else blocks


def _side_tables(settings: DataSettings) -> tuple[object, ...]:
    return settings.future, settings.events, settings.successors, *settings.attributes


def side_table(
    frame: pl.DataFrame | None, path: Path | Url | None, name: str, side: Reading
) -> pl.DataFrame | None:
    given = path if frame is None else frame
    return None if given is None else located_table(given, name, side)


def _m5_or_demo(
    path: Path | Url | None,
    settings: DataSettings,
    attributes: Sequence[pl.DataFrame],
    test_days: bool,
) -> Panel:
    """Their layout is fixed, but for its levels."""
    if attributes:
        raise InputError("attributes are for your own sales, not M5 or the demo. Remove them.")
    panel = m5.read_m5(path, test_days) if isinstance(path, Path) else demo()
    panel = as_synthetic(panel) if isinstance(path, Path) and m5.is_synthetic(path) else panel
    for name in ("columns", "keep", "drop", "missing", "empty", "roles", "attributes"):
        if getattr(settings, name) != getattr(DataSettings(), name):
            raise InputError(f"data.{name} is for your own files, not M5 or the demo. Remove it.")
    if settings.frequency not in (None, panel.frequency):
        raise InputError("M5 and the demo are daily. Remove data.frequency.")
    if settings.levels is None or settings.levels == panel.levels:
        return panel
    levels = series.levels(panel.series, panel.keys, panel.roles, settings.levels)
    return replace(panel, levels=levels, source=replace(panel.source, layout="table"))


def _selected(panel: Panel, only: dict[str, tuple[str, ...]]) -> Bools:
    chosen = np.ones(len(panel), bool)
    for name, values in only.items():
        if (found := panel.find(name)) is None:
            raise unknown("key in data.only", name, panel.series.columns)
        column = panel.series[found]
        for value in values or ("",):
            if value not in (left := column.filter(chosen)):
                raise unknown(f"data.only.{name} value", value, left.unique())
        chosen &= column.is_in(values).to_numpy()
    return chosen


def origin_of(panel: Panel, settings: DataSettings) -> int:
    """The number of periods up to a date, or up to a label such as d_1913."""
    if (until := settings.until) is None:
        return panel.periods
    if label := re.fullmatch(r"d_(\d+)", str(until)):
        origin = int(label[1])
    else:
        dates = panel.frequency.dates(np.datetime64(panel.first_date), panel.periods + 1)
        origin = int(np.searchsorted(dates, np.datetime64(_date(str(until))), side="right"))
        if settings.frequency and origin <= panel.periods:  # days were summed: whole periods only
            origin -= int(dates[origin] - np.timedelta64(1, "D") > np.datetime64(_date(str(until))))
    if not 1 <= origin <= panel.periods:
        raise InputError(
            f"data.until={until} is outside the sales, which run from {panel.first_date} (d_1) "
            f"to {panel.last_date} (d_{panel.periods}). Choose a date between them."
        )
    return origin


def _date(until: str) -> date:
    try:
        return date.fromisoformat(until)
    except ValueError:
        raise InputError(
            f"data.until={until} is not a date. Write it as 2016-04-24, or as d_1913 for M5."
        ) from None

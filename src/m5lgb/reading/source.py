"""From the `data` settings to a panel, whatever kind of data they name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from m5lgb.data.arrays import Bools
from m5lgb.data.limits import require_horizon
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError, unknown
from m5lgb.locations import Location, Url, is_database, location
from m5lgb.reading import m5, mapping
from m5lgb.reading.demo import demo
from m5lgb.reading.grid import series
from m5lgb.reading.grid.reader import read_sales
from m5lgb.reading.proposal import read_or_ask
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side import calendar
from m5lgb.reading.side.future import assumptions, with_future
from m5lgb.reading.side.successors import Successors, note_parted, with_successors
from m5lgb.reading.side.table import file_and_sheet, located_table
from m5lgb.reading.sources import files, places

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


def read(
    settings: DataSettings,
    horizon: int | None = None,
    sales: pl.DataFrame | None = None,
    future: pl.DataFrame | None = None,
    stored: Panel | None = None,
    test_days: bool = False,
    *,
    events: pl.DataFrame | None = None,
    attributes: Sequence[pl.DataFrame] = (),
    successors: pl.DataFrame | None = None,
    copy: Path | None = None,
) -> Panel:
    """The data, cut at `until` and ready for a forecast of `horizon` periods.

    The frames are used in place of the files in the settings. `stored` is a panel
    that was read with them earlier. `test_days` adds M5's, if their file is there.
    `copy` holds what was fetched from the path already.
    """

    def read_with(settings: DataSettings, reading: Reading) -> Panel:
        side = reading.for_side_tables()
        plans = side_table(future, settings.future, "future", side)
        frames = [located_table(frame, "attributes", side) for frame in attributes]
        panel = stored or _whole(path, settings, reading, side, sales, plans, frames, test_days)
        chosen = chosen_series(panel, settings, side, successors)
        history = at_origin(chosen, settings, horizon, side, plans, events)
        return with_summary(history, settings, reading, stored)

    is_wanted = stored is None and sales is None
    with sales_at_hand((copy or settings.path) if is_wanted else None, settings) as path:
        return read_or_ask(read_with, settings)


def chosen_series(
    panel: Panel, settings: DataSettings, side: Reading, successors: pl.DataFrame | None = None
) -> Panel:
    """Successors join first, so that `only` and the plans can name them."""
    whole = with_successors(panel, settings.successors if successors is None else successors, side)
    chosen = select(whole, settings.only)
    note_parted(whole, chosen, side)
    return chosen


def at_origin(
    panel: Panel,
    settings: DataSettings,
    horizon: int | None,
    side: Reading,
    future: pl.DataFrame | None,
    events: pl.DataFrame | None = None,
) -> Panel:
    """With its events, cut at `until`, and with its plans."""
    history = with_horizon(panel, settings, horizon, side, events)
    if future is not None:
        return with_future(history, future, side)
    note_no_plans(panel, history, side)
    return history


def with_horizon(
    panel: Panel,
    settings: DataSettings,
    horizon: int | None,
    side: Reading,
    events: pl.DataFrame | None = None,
) -> Panel:
    if (table := side_table(events, settings.events, "events", side)) is not None:
        panel = calendar.with_events(panel, calendar.event_table(table, side))
    if settings.country:
        panel = calendar.with_events(panel, calendar.country_events(panel, settings.country, side))
    if settings.format.planned_prices and panel.prices:
        panel = replace(panel, planned=True)
    horizon = horizon or panel.frequency.horizon
    require_horizon(horizon, len(panel))
    return panel.cut(origin_of(panel, settings), horizon)


def note_no_plans(panel: Panel, history: Panel, reading: Reading) -> None:
    if len(history.dates) > len(panel.dates) and (panel.prices or panel.known):
        reading.note(
            f"{NO_PLANS}: {assumptions(history)}. Fill in the run's "
            "future.csv, and give it as data.future=."
        )


def with_summary(
    history: Panel, settings: DataSettings, reading: Reading, stored: Panel | None = None
) -> Panel:
    notes = tuple(dict.fromkeys((*history.source.notes, *reading.summary())))
    record = stored.source.reading if stored else reading.recorded(settings.plain())
    if reading.plans:
        record = {**record, "plans": [*record.get("plans", ()), *reading.plans]}
    return replace(history, source=replace(history.source, notes=notes, reading=record))


def sales_at_hand(
    place: Path | Url | None, settings: DataSettings
) -> AbstractContextManager[Path | Url | None]:
    return places.at_hand(place, [one for one in _side_tables(settings) if isinstance(one, Url)])


def sales_blocks(
    path: Path | Url, settings: DataSettings, reading: Reading
) -> Iterator[files.Block]:
    """`path` is what `sales_at_hand` gave."""
    if isinstance(path, Url):
        return places.database_blocks(path, settings.table, settings.query, settings.timezone)
    others = [file_and_sheet(one)[0] for one in _side_tables(settings) if isinstance(one, Path)]
    blocks = files.read_blocks(path, reading, others)
    # No worker can see a scratch copy.
    return map(files.loaded, blocks) if isinstance(settings.path, Url) else blocks


def _side_tables(settings: DataSettings) -> tuple[object, ...]:
    return settings.future, settings.events, settings.successors, *settings.attributes


def attribute_tables(settings: DataSettings, side: Reading) -> list[pl.DataFrame]:
    return [located_table(file, "attributes", side) for file in settings.attributes]


def side_table(
    frame: pl.DataFrame | None, path: Path | Url | None, name: str, side: Reading
) -> pl.DataFrame | None:
    given = path if frame is None else frame
    return None if given is None else located_table(given, name, side)


def _whole(
    path: Path | Url | None,
    settings: DataSettings,
    reading: Reading,
    side: Reading,
    sales: pl.DataFrame | None,
    future: pl.DataFrame | None,
    attributes: list[pl.DataFrame],
    test_days: bool,
) -> Panel:
    is_m5 = isinstance(path, Path) and m5.is_m5(path)
    if attributes and sales is None and (path is None or is_m5):
        raise InputError("attributes are for your own sales, not M5 or the demo. Remove them.")
    if sales is not None:
        tables: Iterator[files.Block] = files.blocks_of(sales, "the sales table")
        reading.record["from_frame"] = True
    elif path is None:
        return _reshaped(demo(), settings)
    elif isinstance(path, Path) and not path.exists():
        raise InputError(f"data.path={path} does not exist. Give a file or a folder. {m5.WHERE}")
    elif isinstance(path, Path) and is_m5:
        return _reshaped(m5.read_m5(path, test_days), settings)
    else:
        tables = sales_blocks(path, settings, reading)
    attributes = attribute_tables(settings, side) + attributes
    return read_sales(tables, settings, reading, attributes, future)


def _reshaped(panel: Panel, settings: DataSettings) -> Panel:
    """M5's layout is fixed, but for its levels."""
    for name in ("columns", "keep", "drop", "missing", "empty", "roles", "attributes"):
        if getattr(settings, name) != getattr(DataSettings(), name):
            raise InputError(f"data.{name} is for your own files, not M5 or the demo. Remove it.")
    if settings.frequency not in (None, panel.frequency):
        raise InputError("M5 and the demo are daily. Remove data.frequency.")
    if settings.levels is None or settings.levels == panel.levels:
        return panel
    levels = series.levels(panel.series, panel.keys, panel.roles, settings.levels)
    return replace(panel, levels=levels, source=replace(panel.source, layout="table"))


def select(panel: Panel, only: dict[str, tuple[str, ...]]) -> Panel:
    return panel.take(np.flatnonzero(selected(panel, only))) if only else panel


def selected(panel: Panel, only: dict[str, tuple[str, ...]]) -> Bools:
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

"""From a retailer's sales table to a panel."""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints
from m5lgb.data.frequency import Frequency
from m5lgb.data.limits import MOST_CELLS, require_memory
from m5lgb.data.panel import Panel, Source
from m5lgb.data.tables import ids, periods, series, totals
from m5lgb.data.tables.assembly import Assembly
from m5lgb.data.tables.cleaning import cleaned
from m5lgb.data.tables.columns import Assignment
from m5lgb.data.tables.parts import Parts, long_parts
from m5lgb.data.tables.periods import Timeline
from m5lgb.data.tables.rows import Rows
from m5lgb.data.tables.settings import Columns, TableSettings
from m5lgb.data.tables.sheet import FILE, ORIGIN, Reading, headers
from m5lgb.data.tables.weeks import names_week_ends, names_weeks
from m5lgb.errors import InputError

_BYTES_A_CELL = 12  # at the least, while the arrays are made
_DATES_FOR_TOTALS = 30
_PLACE = "__place__"


def read_sales(
    tables: Iterable[pl.DataFrame],
    settings: TableSettings,
    reading: Reading,
    attributes: list[pl.DataFrame],
    future: pl.DataFrame | None,
) -> Panel:
    """`tables` may be blocks of files. `future` is looked at only for series yet to sell."""
    with long_parts(tables, settings, reading) as (parts, given):
        parts, own = _cleaned(parts, given, settings, reading)
        parts = _without_sums_across(parts, own, reading)
        parts, line, lengths = _on_timeline(parts, own, settings, reading)
        labels = [*own.keys, *own.attributes]
        rows = parts.gathered(lambda part: part.select(*labels, FILE).unique(labels))
        listing = _listing(rows, own, attributes, future, settings.new_items, reading)
        _require_room(listing.height, lengths[1], line.frequency)
        arrays = Assembly(listing, *lengths)
        for table, places in _with_places(parts, listing, rows, own):
            own_rows = Rows.of(
                table, _with_flags_of(table, own), listing[places], line, arrays.periods
            )
            del table
            arrays.add(own_rows, places, settings.missing == "unknown", reading)
    return _panel(arrays, own, line, settings, reading)


def _cleaned(
    parts: Parts, given: Columns, settings: TableSettings, reading: Reading
) -> tuple[Parts, Assignment]:
    found = []

    def clean(table: pl.DataFrame) -> pl.DataFrame:
        table, own = cleaned(table, given, settings, reading)
        found.append(own)
        return table

    parts = parts.changed(clean)
    # A known column of text has a flag for each value, and a part may lack some.
    known = dict.fromkeys(name for own in found for name in own.known)
    return parts, replace(found[0], known=tuple(known))


def _with_flags_of(table: pl.DataFrame, own: Assignment) -> Assignment:
    return replace(own, known=tuple(name for name in own.known if name in table.columns))


def _without_sums_across(parts: Parts, own: Assignment, reading: Reading) -> Parts:
    """Cleaning finds the totals within a part. Those of several parts show on a few dates."""
    if len(parts) == 1:
        return parts
    dates = parts.gathered(lambda part: part.select(own.date).unique())[own.date].unique()
    some = dates.sort(descending=True).gather_every(max(len(dates) // _DATES_FOR_TOTALS, 1))
    rows = parts.gathered(lambda part: part.filter(pl.col(own.date).is_in(some.implode())))
    labels = [*own.keys, *(name for name in own.attributes if not rows[name].has_nulls())]
    kept = totals.without_sums(rows.sort(ORIGIN), labels, own.date, own.units, reading)
    if kept.height == rows.height:
        return parts
    sums = rows.select(labels).unique().join(kept, labels, "anti")
    return parts.changed(lambda part: part.join(sums, labels, "anti", maintain_order="left"))


def _on_timeline(
    parts: Parts, own: Assignment, settings: TableSettings, reading: Reading
) -> tuple[Parts, Timeline, tuple[int, int]]:
    """Also the periods up to the last with units, and up to the last of all: the future's."""
    date, units = pl.col(own.date), pl.col(own.units)
    sample = parts.sample(
        lambda part: part.filter(pl.struct(date, units.is_null()).is_first_distinct())
    )
    moved = periods.on_one_grid(sample, own.date, own.keys, settings.frequency, reading)
    sample = sample.with_columns(moved)
    filled = units
    if settings.empty == "zero":  # last dates with no units in any row stay empty
        filled = pl.when(date <= _last_sale(sample, own)).then(units.fill_null(0))
        sample = sample.with_columns(filled)
    periods.check_gaps(sample, own.date, own.units, reading)
    line = periods.timeline(sample, own.date, settings.frequency)
    whole = periods.whole_periods(sample[own.date], line)
    inside = date.is_between(whole[0], whole[-1])
    sample = sample.filter(inside)
    line = periods.timeline(sample, own.date, line.frequency)

    def placed(table: pl.DataFrame) -> pl.DataFrame:
        kept = table.with_columns(moved).with_columns(filled).filter(inside)
        reading.count(
            f"Rows left out of an incomplete {line.frequency.unit}", table.height - kept.height
        )
        return kept

    if line.from_days or settings.empty == "zero" or not moved.meta.is_column():
        parts = parts.changed(placed)
    return parts, line, (line.periods_to(_last_sale(sample, own)), line.periods_to(whole[-1]))


def _last_sale(table: pl.DataFrame, own: Assignment) -> datetime.date:
    if (last := table[own.date].filter(table[own.units].is_not_null()).max()) is None:
        raise InputError(f"No whole period has a number in {own.units!r}. Change data.frequency=.")
    return cast(datetime.date, last)


def _require_room(count: int, length: int, frequency: Frequency) -> None:
    size = f"{count:,} series over {length:,} {frequency.unit}s"
    if count * length > MOST_CELLS:
        raise InputError(
            f"{size} pass the limit of {MOST_CELLS:,} values. Check data.columns.keys, or split "
            "the data by store."
        )
    advice = "Check data.columns.keys, set data.frequency=weekly, or split the data by store."
    require_memory(_BYTES_A_CELL * count * length, f"A table of {size}", advice)


def _with_places(
    parts: Parts, listing: pl.DataFrame, sold: pl.DataFrame, own: Assignment
) -> Iterator[tuple[pl.DataFrame, Ints]]:
    """Each part with its series' rows in the listing. The first takes those with no sales."""
    numbered = listing.select(own.keys).with_row_index(_PLACE)
    new = numbered.join(sold, own.keys, "anti")[_PLACE].to_numpy()
    for table in parts:
        places = numbered.join(table.select(own.keys).unique(), own.keys, "semi")[_PLACE]
        yield table, np.union1d(places.to_numpy(), new)
        new = new[:0]


def _panel(
    arrays: Assembly, own: Assignment, line: Timeline, settings: TableSettings, reading: Reading
) -> Panel:
    if arrays.prices is None:
        reading.note("Scores are weighted by units.")
    elif not arrays.planned:
        reading.note("Prices are seen only with sales, so models use the last one they saw.")
    roles = series.roles(arrays.listing, own.keys, settings.roles)
    weekly = line.frequency is Frequency.WEEKLY and not line.from_days
    captions = [cell for cell in reading.captions if reading.dates_across and names_weeks(cell)]
    return Panel(
        series=arrays.listing,
        levels=series.levels(arrays.listing, own.keys, roles, settings.levels),
        first_date=line.first,
        frequency=line.frequency,
        sales=arrays.sales,
        listed=arrays.listed,
        horizon=arrays.periods - arrays.observed,
        prices=arrays.prices,
        planned=arrays.planned and arrays.prices is not None,
        known=arrays.known(),
        closed=arrays.closed(),
        past=arrays.past(),
        roles=roles,
        week_ending=weekly and any(map(names_week_ends, [own.date, *captions])),
        source=Source(
            date_column=own.date,
            units_column=own.units,
            price_column=own.price or "price",
            from_days=line.from_days,
        ),
    )


def _listing(
    table: pl.DataFrame,
    own: Assignment,
    attributes: list[pl.DataFrame],
    future: pl.DataFrame | None,
    add_new: bool,
    reading: Reading,
) -> pl.DataFrame:
    listing = series.constant_attributes(table, own.keys, own.attributes)
    sold = listing
    if future is not None and add_new:
        future = series.with_keys(future, own.keys, listing)
        if set(own.keys) & set(headers(future)):
            listing = series.with_new(listing, own.keys, future)
    for side in attributes:
        listing = series.with_attributes(listing, own.keys, side, add_new)
    new = "forecast from similar ones (data.new_items=false skips them)"
    if listing.height > sold.height:
        added = listing.join(sold, own.keys, "anti", maintain_order="left")
        reading.name("New series with no sales", series.labels(added, own.keys), new)
    for key in own.keys:
        ids.note_lookalikes(listing[key], reading)
    return series.filled(listing, reading)

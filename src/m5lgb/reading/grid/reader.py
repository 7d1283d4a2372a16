"""From a retailer's sales table to a panel."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools
from m5lgb.data.frequency import Frequency
from m5lgb.data.hierarchy import group_index
from m5lgb.data.limits import MOST_CELLS, MOST_SERIES, require_memory, require_series
from m5lgb.data.panel import Panel, Source
from m5lgb.data.shards import item_keys
from m5lgb.errors import InputError
from m5lgb.reading.cells.dealing import long_parts
from m5lgb.reading.cells.layouts import units_in
from m5lgb.reading.cells.parts import PART, Parts, Workers
from m5lgb.reading.grid import periods, series
from m5lgb.reading.grid.assembly import Assembly, Piece, joined
from m5lgb.reading.grid.completeness import find_gaps
from m5lgb.reading.grid.excerpt import cleaned_parts, with_every_date
from m5lgb.reading.grid.rows import Layout
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import accounts, columns, totals
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.roles.covariates import with_covariates_as_numbers
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import FILE, ORIGIN, Reading, headers
from m5lgb.reading.side.keys import with_keys
from m5lgb.reading.side.listing import with_attributes, with_new
from m5lgb.reading.side.spelling import ask_about_slips, respelt
from m5lgb.reading.sources.files import Block
from m5lgb.reading.values import ids
from m5lgb.reading.values.weeks import names_week_ends, names_weeks

_BYTES_A_CELL = 12  # at the least, while the arrays are made
_DATES_FOR_TOTALS = 30
_PIECE_CELLS = 20_000_000  # series x periods, whose arrays are made at once
_GLANCE = 1000  # rows of a list, which show whether it has a key under another header
_NONE = np.arange(0)


@dataclass(frozen=True, eq=False)
class SalesTable:
    """The cleaned rows, and all that is known of them before any array is made."""

    parts: Parts
    layout: Layout
    outline: Panel  # every series, with no values yet
    homes: pl.DataFrame  # the keys that have rows, and their part

    def panel(self, chosen: Bools, reading: Reading, advice: str | None = None) -> Panel:
        """Return the `chosen` series as one panel."""
        _require_room(int(chosen.sum()), self.layout.periods, self.layout.line.frequency, advice)
        assembly, pieces = self.surveyed(chosen, _PIECE_CELLS, reading)
        arrays = joined(pieces, self.parts.noting(assembly.take(_NONE).arrays, pieces, reading))
        assembly = assembly.take(np.flatnonzero(chosen))
        return assembly.panel(self.outline, self.outline.series.filter(chosen), arrays)

    def surveyed(self, chosen: Bools, cells: int, reading: Reading) -> tuple[Assembly, list[Piece]]:
        """Return what all series show, and the `chosen` ones in pieces of about so many `cells`."""
        pieces = list(self._pieces(cells))
        assembly = Assembly.of(self.parts, pieces, self.outline.series, reading)
        return assembly, [piece.only(chosen) for piece in pieces if chosen[piece.places].any()]

    def _pieces(self, cells: int) -> Iterator[Piece]:
        """A part of rare sales makes several. Items that have sold come first, so each has one."""
        listing, item, home = self.outline.series, item_keys(self.outline), pl.col(PART)
        homes = listing.join(self.homes, self.outline.keys, "left", maintain_order="left")
        homes = homes.with_columns(home.fill_null(home.max().over(item)))
        items = homes.select(home.is_null(), *item)
        # A new item is forecast from its like, so it goes to a part that has its department.
        kinds = list(filter(None, map(self.outline.find, ("category", "department"))))
        for alike in (kinds, []) if homes[PART].has_nulls() else ():
            choices = home.drop_nulls().unique().sort().append(None)
            turn = pl.struct(item).rank("dense") % (choices.len() - 1).clip(1)
            homes = homes.with_columns(
                home.fill_null(choices.gather(turn).over(alike or pl.lit(0)))
            )
        for number, part in enumerate(self.parts.held):
            rows = (homes[PART] == number).arg_true().to_numpy().astype(np.int64)
            sold = items[rows].filter(~home).n_unique()
            count = min(-(-len(rows) * self.layout.periods // cells), sold)
            turns = group_index(items[rows], items.columns) % max(count, 1)
            for places in (rows[turns == turn] for turn in np.unique(turns)):
                yield Piece(part, self.layout, listing[places], places)


@contextmanager
def sales_table(
    blocks: Iterable[Block],
    settings: TableSettings,
    reading: Reading,
    attributes: list[pl.DataFrame],
    future: pl.DataFrame | None,
    hire: Callable[[], Workers] | None,
) -> Iterator[SalesTable]:
    """Yield the table, whose files last that long. `future` only lists series yet to sell."""
    with long_parts(blocks, settings, reading, hire) as dealt:
        parts, roles = cleaned_parts(dealt, settings, reading)
        sign = -1 if settings.format.sales == "negative" else 1  # the ledger keeps the file's own
        reading.units_of = partial(units_in, roles.units, sign=sign)
        parts, roles = with_covariates_as_numbers(parts, roles, reading)
        if parts.workers:
            parts = _without_totals(parts, roles, settings, reading)
            parts = accounts.without_all_copies(parts, roles, reading)
        parts, layout = _on_timeline(parts, roles, settings, reading)
        labels = parts.distinct([*roles.keys, *roles.attributes, FILE])
        homes = labels.select(*roles.keys, PART).unique()
        if homes.n_unique(roles.keys) < homes.height:
            keys = Choice("forecast by these", {"columns.keys": list(roles.keys)})
            raise Question(f"The keys {list(roles.keys)} are not those of the first rows.", keys)
        for key in roles.keys:
            cell = [roles.date, *(other for other in roles.keys if other != key)]
            ids.ask_about_lookalikes(labels[key], cell, parts, reading)
            ids.ask_about_respellings(labels[key], roles.date, parts, reading)
        listing = _listing(labels, roles, attributes, future, settings.new_items, reading)
        outline = _outline(listing, layout, settings, reading)
        if not settings.complete:
            until = layout.line.periods_until(settings.until) or layout.observed
            origin = min(max(until, 1), layout.observed)
            layout = replace(
                layout, gaps=find_gaps(parts, roles, outline, layout.line, origin, reading)
            )
        yield SalesTable(parts, layout, outline, homes)


def _without_totals(
    parts: Parts, roles: Assignment, settings: TableSettings, reading: Reading
) -> Parts:
    """A total's series lie in several parts, and a few dates show it."""
    dates = parts.distinct([roles.date])[roles.date].unique().sort(descending=True)
    some = dates.gather_every(max(len(dates) // _DATES_FOR_TOTALS, 1))
    names = [*roles.keys, *roles.attributes]
    labels = [own.name for own in parts.distinct(names).select(names) if not own.has_nulls()]

    def lines_of(part: pl.LazyFrame) -> pl.LazyFrame:
        firsts = pl.col(ORIGIN).first()
        return totals.projected(part.collect(), labels, roles.date, roles.units, firsts).lazy()

    lines = parts.gathered(lines_of, where=pl.col(roles.date).is_in(some.implode()))
    lines = lines.sort(ORIGIN, maintain_order=True)
    sums = lines.filter(totals.which_are_sums(lines, labels, settings, reading)).select(labels)
    if sums.is_empty():
        return parts
    return parts.changed(lambda rows, own: totals.without_lines(rows, sums, own), reading)


def _on_timeline(
    parts: Parts, roles: Assignment, settings: TableSettings, reading: Reading
) -> tuple[Parts, Layout]:
    date, units = pl.col(roles.date), pl.col(roles.units)
    sample = with_every_date(parts, roles)
    moved = periods.on_one_grid(sample, roles.date, roles.keys, settings.frequency, reading)
    sample = sample.with_columns(moved)
    if settings.empty == "zero":  # last dates with no units in any row stay empty
        sample = sample.with_columns(
            pl.when(date <= _last_sale(sample, roles)).then(units.fill_null(0))
        )
    periods.check_spacing(sample, roles, settings.frequency)
    line = periods.timeline(sample, roles.date, settings.frequency)
    whole = periods.whole_periods(sample[roles.date], line)
    inside = date.is_between(whole[0], whole[-1])
    sample = sample.filter(inside)
    line = periods.timeline(sample, roles.date, line.frequency)

    def placed(table: pl.DataFrame, own: Reading) -> pl.DataFrame:
        table, why = table.with_columns(moved), f"in an incomplete {line.frequency.unit}"
        return own.without_rows(table, table.select(~inside).to_series(), why, [roles.date])

    if line.from_days or not moved.meta.is_column():
        parts = parts.changed(placed, reading)
    lengths = line.periods_to(_last_sale(sample, roles)), line.periods_to(whole[-1])
    return parts, Layout(
        roles, line, *lengths, settings.missing == "unknown", settings.empty == "zero"
    )


def _last_sale(table: pl.DataFrame, roles: Assignment) -> datetime.date:
    if (last := table[roles.date].filter(table[roles.units].is_not_null()).max()) is None:
        raise InputError(
            f"No whole period has a number in {roles.units!r}. Change data.frequency=."
        )
    return cast(datetime.date, last)


def _require_room(count: int, length: int, frequency: Frequency, advice: str | None) -> None:
    size = f"{count:,} series over {length:,} {frequency.unit}s"
    advice = advice or "`m5lgb train` reads a larger table in shards."
    if count * length > MOST_CELLS:
        raise InputError(
            f"{size} pass the limit of {MOST_CELLS:,} values. Check data.columns.keys. {advice}"
        )
    advice = f"Check data.columns.keys, or set data.frequency=weekly. {advice}"
    require_memory(_BYTES_A_CELL * count * length, f"A table of {size}", advice)


def _require_room_for(listed: pl.DataFrame, sold: pl.DataFrame) -> None:
    """Refuse a list of far too many items before each of its ids is matched with the sales'."""
    named = {key: name for key in sold.columns if (name := columns.find(listed, key))}
    rest = [key for key in sold.columns if key not in named]
    if not (named and rest) or listed.height * sold.n_unique(rest) <= MOST_SERIES:
        return
    if not set(rest) & set(with_keys(listed.head(_GLANCE), sold.columns, sold).columns):
        new = listed.select(named.values()).drop_nulls().n_unique() - sold.n_unique(list(named))
        require_series(sold.height + new * sold.n_unique(rest))


def _outline(
    listing: pl.DataFrame, layout: Layout, settings: TableSettings, reading: Reading
) -> Panel:
    assignment, line = layout.roles, layout.line
    roles = series.roles(listing, assignment.keys, settings.roles)
    weekly = line.frequency is Frequency.WEEKLY and not line.from_days
    captions = [cell for cell in reading.captions if reading.dates_across and names_weeks(cell)]
    return Panel(
        series=listing,
        levels=series.levels(listing, assignment.keys, roles, settings.levels),
        first_date=line.first,
        frequency=line.frequency,
        sales=np.broadcast_to(np.float32(0), (listing.height, layout.observed)),
        listed=np.zeros(listing.height, int),
        horizon=layout.periods - layout.observed,
        roles=roles,
        week_ending=weekly and any(map(names_week_ends, [assignment.date, *captions])),
        source=Source(
            date_column=assignment.date,
            units_column=assignment.units,
            price_column=assignment.price or "price",
            from_days=line.from_days,
            texts=reading.guessed.get("texts", {}),
            stated_until=str(line.dates[-1]),
        ),
    )


def _listing(
    table: pl.DataFrame,
    roles: Assignment,
    attributes: list[pl.DataFrame],
    future: pl.DataFrame | None,
    add_new: bool,
    reading: Reading,
) -> pl.DataFrame:
    listing = series.constant_attributes(table, roles.keys, roles.attributes)
    sold = listing
    for side in [*attributes, future] if add_new else ():
        if side is not None:
            _require_room_for(side, listing.select(roles.keys))
    if future is not None and add_new:
        future = respelt(with_keys(future, roles.keys, listing), roles.keys, reading)
        if set(roles.keys) & set(headers(future)):
            ask_about_slips(future, roles.keys, listing.select(roles.keys), reading)
            listing = with_new(listing, roles.keys, future)
    for side in attributes:
        listing = with_attributes(listing, roles.keys, side, add_new)
    new = "forecast from similar ones (data.new_items=false skips them)"
    if listing.height > sold.height:
        added = listing.join(sold, roles.keys, "anti", maintain_order="left")
        reading.name("New series with no sales", series.labels(added, roles.keys), new)
    for key in roles.keys:
        ids.note_lookalikes(listing[key], reading)
    return series.filled(listing, reading)

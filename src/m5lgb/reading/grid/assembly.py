"""From cleaned rows to a panel or to shards, in two passes over the same pieces.

The first pass adds up what the pieces show of the columns beside the sales, and decides on the
sums. The second makes the arrays. No piece decides anything, so their number has no effect.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Ints
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import Level
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.reading.cells.coded import Coded, Part
from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.grid import foresight
from m5lgb.reading.grid.rows import Layout, Rows
from m5lgb.reading.grid.stated import Column, Stated, filled, groupings
from m5lgb.reading.sheet import Reading

Arrays = dict[str, np.ndarray[Any, Any]]  # by column, each with a row for each series
_LISTED = "__listed__"
_STARTS_MIDDAY = 0.02  # of the days on which a flag is on, those on which lines may differ
_COVERED = 0.8  # of the periods, those that need a row for a column to count as known
_PRICED = 0.95  # of the periods, those that need a price for prices to count as set in advance


@dataclass(frozen=True, eq=False)
class Piece:
    """Some series of one part, few enough for their arrays to fit in a worker."""

    part: Part
    layout: Layout
    listing: pl.DataFrame
    places: Ints  # among all series

    def rows(self) -> Rows:
        """Return its rows, which only a table in memory keeps for the second pass."""
        is_held = isinstance(self.part, Coded)
        return self._held if is_held else Rows.of(self.part.load(), self.listing, self.layout)

    @cached_property
    def _held(self) -> Rows:
        return Rows.of(self.part.load(), self.listing, self.layout)

    def only(self, chosen: Bools) -> Self:
        """Return it with those of its series that are `chosen`, placed among the chosen ones."""
        if chosen.all():
            return self
        own = chosen[self.places]
        places = np.flatnonzero(chosen).searchsorted(self.places[own])
        return replace(self, listing=self.listing.filter(own), places=places)


@dataclass(frozen=True, eq=False)
class Assembly:
    """What the whole table has shown of its columns."""

    layout: Layout
    price: str | None  # unless no row has one
    planned: bool  # prices were set in advance, rather than seen only in a sale
    known: Sequence[str]  # those that were not seen only with sales
    shared: dict[str, Grid]
    own: dict[str, bool]  # the columns that differ by series, and whether each is a flag

    @classmethod
    def of(cls, parts: Parts, pieces: list[Piece], listing: pl.DataFrame, reading: Reading) -> Self:
        layout, roles = pieces[0].layout, pieces[0].layout.roles
        columns = _surveyed(parts, pieces, listing, reading)
        counts = {name: own[0].counts for name, own in columns.items()}
        for role, opposite in (("in_stock", "out_of_stock"), ("closed", "open")):
            name = getattr(roles, role)
            if name and counts[name]["sold_while_shut"] > counts[name]["sold"] / 2:
                raise InputError(
                    f"By the column {name!r}, most sales were made while nothing could be sold. "
                    f"Its header says which way it runs: rename it to {role} or {opposite}."
                )
        price = roles.price if roles.price and counts[roles.price]["priced"] else None
        planned = bool(
            price and (reading.format.planned_prices or _are_planned(columns[price], layout))
        )
        if price is None:
            reading.note("Scores are weighted by units.")
        elif not planned:
            reading.note("Prices are seen only with sales, so models use the last one they saw.")
        known = [n for n in roles.known if _is_known_ahead(n, columns[n], reading)]
        used = [*known, *roles.past, *filter(None, [roles.closed])]
        shared = {name: grid for name in used if (grid := columns[name][0].shared())}
        own = {name: columns[name][0].is_flag for name in used if name not in shared}
        return cls(layout, price, planned, known, shared, own)

    def take(self, series: Ints) -> Self:
        return replace(self, shared={n: grid.take(series) for n, grid in self.shared.items()})

    def arrays(self, piece: Piece, reading: Reading) -> Arrays:
        rows = piece.rows()
        arrays = dict(zip((rows.roles.units, _LISTED), rows.sales(reading), strict=True))
        if self.price:
            arrays[self.price] = rows.prices(self.price, reading)
        for name, is_flag in self.own.items():
            arrays[name] = filled(rows.cells.spread(rows.cells.mean(rows.values(name))), is_flag)
        return arrays

    def panel(self, outline: Panel, listing: pl.DataFrame, arrays: Arrays) -> Panel:
        """Return the `outline` with these series and values."""
        roles = self.layout.roles
        grids = self.shared | {name: Grid.from_values(arrays[name]) for name in self.own}
        closed = grids[roles.closed] if roles.closed else None
        return replace(
            outline,
            series=listing,
            sales=np.ascontiguousarray(arrays[roles.units]),
            listed=arrays[_LISTED],
            prices=Grid.from_values(arrays[self.price]) if self.price else None,
            planned=self.planned,
            known={name: grids[name] for name in self.known},
            closed=closed and replace(closed, values=(closed.values >= 1).astype(np.float32)),
            past={name: grids[name].until(self.layout.observed) for name in roles.past},
        )


def joined(pieces: list[Piece], each: Iterable[Arrays]) -> Arrays:
    """Return the arrays of all series, from those of `each` piece."""
    count, whole = sum(len(piece.places) for piece in pieces), Arrays()
    for piece, arrays in zip(pieces, each, strict=True):
        if len(pieces) == 1:
            return arrays
        whole = whole or {n: np.empty((count, *a.shape[1:]), a.dtype) for n, a in arrays.items()}
        for name, values in arrays.items():
            whole[name][piece.places] = values
    return whole


def _surveyed(
    parts: Parts, pieces: list[Piece], listing: pl.DataFrame, reading: Reading
) -> dict[str, list[Column]]:
    """Return what each column shows by period and then, if they are summed, by day."""
    layout, roles = pieces[0].layout, pieces[0].layout.roles
    if not (names := list(filter(None, [roles.price, *roles.covariates]))):
        return {}
    grains = [layout.trading > 0] + [np.ones(len(layout.line.dates), bool)] * layout.line.from_days
    groups = groupings(listing, max(map(len, grains))) if roles.covariates else {}
    columns = {name: [Column(groups, trading) for trading in grains] for name in names}
    reports = parts.noting(partial(_report, names, list(groups)), pieces, reading)
    for piece, report in zip(pieces, reports, strict=True):
        for name in names:
            for column, stated in zip(columns[name], report[name], strict=True):
                column.add(stated, piece.places)
    return columns


def _report(
    names: list[str], levels: list[Level], piece: Piece, _: Reading
) -> dict[str, list[Stated]]:
    rows = piece.rows()
    grains = dict.fromkeys([rows.cells, rows.days])
    return {name: [rows.stated(name, cells, levels) for cells in grains] for name in names}


def _are_planned(columns: list[Column], layout: Layout) -> bool:
    periods, days = columns[0].counts, columns[-1].counts
    if layout.line.frequency is Frequency.DAILY:
        listed = periods["rows"] == periods["cells"]
    else:
        listed = not foresight.varies(periods) or foresight.has_every_row(days)
    return bool(listed and periods["priced"] >= _PRICED * periods["since_priced"])


def _is_known_ahead(name: str, columns: list[Column], reading: Reading) -> bool:
    """Return false for a column that shows only when something sells, and so gives a sale away."""
    periods, days = (column.coverage >= _COVERED for column in (columns[0], columns[-1]))
    if foresight.varies(columns[-1].counts, _STARTS_MIDDAY):
        reading.note(
            f"{name} is left out: it differs between the lines of one series and date, so "
            "it describes each sale. To use it, give the plan for that date on all of them."
        )
        return False
    is_covered = days or (periods and not foresight.varies(columns[0].counts))
    if not (is_known := is_covered or foresight.is_listed_without_sales(columns[-1].counts)):
        reading.note(
            f"{name} is left out: it shows only in periods with a sale, so it is not known "
            "ahead. To use it, add rows with zero sales for the periods in which it was on."
        )
    return is_known

"""The typed rows of some series, as arrays of sales, and as evidence about the other columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints, carry_forward, divide
from m5lgb.data.hierarchy import Level, rows_among
from m5lgb.reading.cells.coded import Coded
from m5lgb.reading.grid import foresight
from m5lgb.reading.grid.cells import Cells
from m5lgb.reading.grid.completeness import Gap, unknown_cells
from m5lgb.reading.grid.periods import Timeline
from m5lgb.reading.grid.stated import Stated
from m5lgb.reading.ledger import Fate
from m5lgb.reading.roles import columns
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.sheet import FILLED, Reading

_CELL, _WAS_EMPTY = "__cell__", "__was_empty__"


@dataclass(frozen=True, eq=False)
class Layout:
    """How the cleaned rows of any part become arrays."""

    roles: Assignment
    line: Timeline
    observed: int  # periods up to the last with units
    periods: int  # and up to the last of all: the future's
    absent_is_unknown: bool
    empty_is_zero: bool
    gaps: Sequence[Gap] = ()

    @cached_property
    def trading(self) -> Ints:
        """The number of dates in each period on which any series has a row."""
        return np.bincount(self.line.periods_of(self.line.dates), minlength=self.periods)


@dataclass(frozen=True, eq=False)
class Rows:
    table: pl.DataFrame
    listing: pl.DataFrame
    cells: Cells
    layout: Layout

    @classmethod
    def of(cls, part: Coded, listing: pl.DataFrame, layout: Layout) -> "Rows":
        """Return the part's rows of the listed series."""
        roles, length = layout.roles, layout.periods
        starts = part.by_row(
            roles.keys, lambda labels: pl.Series(rows_among(labels, listing, roles.keys) * length)
        )
        period = part.by_row([roles.date], lambda own: layout.line.periods_of(own[roles.date]))
        names = [roles.date, roles.units, roles.price, *roles.covariates, FILLED]
        rows = part.decoded([name for name in names if name in part.columns])
        rows = rows.with_columns((starts + period).alias(_CELL))
        if layout.empty_is_zero:
            empty = pl.col(roles.units).is_null() & (pl.col(_CELL) % length < layout.observed)
            zeros = pl.when(empty).then(0).otherwise(roles.units).alias(roles.units)
            rows = rows.with_columns(zeros, empty.alias(_WAS_EMPTY))
        table = (rows.filter(pl.col(_CELL) >= 0) if starts.lt(0).any() else rows).collect()
        cells = Cells(table[_CELL].to_numpy(), listing.height, layout.trading > 0)
        if not cells.are_single:  # by their values too, so that the file's order has no effect
            table = table.sort(_CELL, pl.exclude(_CELL))
            cells = Cells(table[_CELL].to_numpy(), cells.count, cells.trading)
        return cls(table, listing, cells, layout)

    @property
    def roles(self) -> Assignment:
        return self.layout.roles

    @cached_property
    def units(self) -> Floats:
        return self.values(self.roles.units)

    def values(self, name: str) -> Floats:
        """Return a column's numbers. A flag is 1 where the series is in stock, or closed."""
        values = self.table[name].to_numpy()
        for role in ("in_stock", "closed"):
            if name == getattr(self.roles, role):
                on: Floats = np.sign(np.maximum(values, 0))
                return 1 - on if columns.is_inverted(role, name) else on
        return values

    @cached_property
    def days(self) -> Cells:
        """The cells of the file's own dates, which differ if days are summed."""
        if not self.layout.line.from_days:
            return self.cells
        dates, series = self.layout.line.dates, self.cells.flat // self.layout.periods
        day = dates.search_sorted(self.table[self.roles.date]).to_numpy()
        return Cells(series * len(dates) + day, self.cells.count, np.ones(len(dates), bool))

    def sales(self, reading: Reading) -> tuple[Floats, Ints]:
        """Return the units in the observed periods, and each series' first period."""
        cells, layout, observed = self.cells, self.layout, self.layout.observed
        future = np.tile(np.arange(layout.periods) >= observed, cells.count)[cells.occupied]
        net = (self._summed_days if layout.line.from_days else self._known_only)(~future, reading)
        unknown = unknown_cells(layout.gaps, self.listing, layout.periods)
        if layout.gaps:
            net = np.where(unknown.ravel()[cells.occupied], np.nan, net)
        self._enter(net, future, reading)
        sales = cells.spread(net, np.nan if layout.absent_is_unknown else 0)[:, :observed]
        listed = np.minimum(cells.first_periods(~np.isnan(self.units)), observed)
        early = np.arange(observed) < listed[:, None]
        sales[unknown[:, :observed]] = np.nan
        sales[early | (sales < 0)] = 0
        absent = np.count_nonzero(~(early | cells.has_row[:, :observed]))
        meaning = "unknown" if layout.absent_is_unknown else "zero sales (see data.missing=)"
        reading.count(f"Periods with no row, taken as {meaning}", absent)
        unseen = np.isnan(sales).any(axis=1) & ~(sales > 0).any(axis=1)
        reading.count(
            "Series with unknown periods and no known sale, forecast as zero", unseen.sum()
        )
        return sales, listed

    def _enter(self, net: Floats, future: Bools, reading: Reading) -> None:
        """Enter each row in the first line of the ledger that fits it."""
        cells, units, no = self.cells, self.units, np.zeros(1, bool)
        marks = {
            name: self.table[name].fill_null(False).to_numpy()
            for name in {FILLED, _WAS_EMPTY} & set(self.table.columns)
        }
        unknown = cells.of_rows(np.isnan(net))
        if self.roles.in_stock:
            unknown = unknown | (self.values(self.roles.in_stock) < 1)
        summed = no if cells.are_single else cells.of_rows(cells.sizes > 1)
        lines: dict[tuple[Fate, str], Bools] = {
            ("kept", "plans, after the last sale"): cells.of_rows(future),
            ("kept", "empty, taken as unknown (see data.empty=)"): np.isnan(units),
            ("dropped", "in a period that is out of stock or partly unknown"): unknown,
            ("dropped", "in a period with a negative total, set to zero"): cells.of_rows(net < 0),
            ("netted", "negative, within its period"): units < 0,
            ("filled", "empty, taken as zero"): marks.get(_WAS_EMPTY, no),
            ("filled", "blank cells taken from above"): marks.get(FILLED, no),
            ("summed", "with others of its series and period"): summed,
            ("kept", ""): ~no,
        }
        left, sign = np.ones(len(units), bool), -1 if reading.format.sales == "negative" else 1
        for line, fits in lines.items():
            if fits.any():
                rows, left = left & fits, left & ~fits
                total = float(units.sum(where=rows & ~np.isnan(units)))
                reading.ledger.enter(*line, int(np.count_nonzero(rows)), sign * total)

    def _known_only(self, past: Bools, reading: Reading) -> Floats:
        net = self.cells.total(self.units)
        if not self.roles.in_stock:
            return net
        out = self.cells.mean(self.values(self.roles.in_stock)) < 1
        reading.count("Periods out of stock, taken as unknown", (out & past).sum())
        return np.where(out, np.nan, net)

    def _summed_days(self, past: Bools, reading: Reading) -> Floats:
        """Return each period's units, with an unknown day as the mean of its known ones.

        A period is unknown if over half of its trading days, on which any series has a row, are.
        """
        units, layout, cells = self.units, self.layout, self.cells
        if self.roles.in_stock:
            units = np.where(self.values(self.roles.in_stock) < 1, np.nan, units)
        if self.roles.closed:
            units = np.where(self.values(self.roles.closed) == 1, np.nan_to_num(units), units)
        by_day = self.days.total(units)
        periods = Cells(cells.flat[self.days.starts], cells.count, cells.trading)
        trading = layout.trading[cells.occupied % layout.periods]
        known = periods.total(~np.isnan(by_day) * 1.0)
        if not layout.absent_is_unknown:
            known = trading - periods.total(np.isnan(by_day) * 1.0)
        total = periods.total(np.nan_to_num(by_day)) * divide(trading, known)
        usable = 2 * known >= trading
        net, estimated = np.where(usable, total, np.nan), usable & (known < trading)
        reading.count("Periods with unknown days, scaled up from the others", estimated.sum())
        reading.count("Periods of mostly unknown days, left unknown", (np.isnan(net) & past).sum())
        return net

    def prices(self, name: str, reading: Reading) -> Floats:
        """Return each period's mean price by units, or else the last one before it."""
        cells, prices = self.cells, self.values(name)
        reading.count("Prices of zero or less, ignored", np.count_nonzero(prices <= 0))
        weights = 1.0 if cells.are_single else np.fmax(self.units, 0) + 1e-9
        given = cells.spread(cells.mean(np.where(prices > 0, prices, np.nan), weights))
        return carry_forward(given)

    def stated(self, name: str, cells: Cells, levels: Sequence[Level]) -> Stated:
        """Return what the rows show of a column, in the `cells` of periods or of days."""
        values, roles = self.values(name), self.roles
        counts = foresight.tally(cells, values, self.units)
        if name == roles.price:
            counts["since_priced"] = int(
                (len(cells.trading) - cells.first_periods(values > 0)).sum()
            )
            counts["priced"] = int(np.count_nonzero(cells.total(np.fmax(values, 0))))
        elif name in (roles.in_stock, roles.closed):
            sold, shut = np.fmax(self.units, 0) * 1e3, values == (name == roles.closed)
            counts.update(sold=int(sold.sum()), sold_while_shut=int(sold[shut].sum()))
        if name in (roles.price, roles.in_stock):  # each series has its own
            return Stated(counts, {})
        return Stated.of(counts, cells, values, self.listing, levels)

"""The typed rows of a sales table, as arrays of sales, prices and known columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints, carry_forward
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid
from m5lgb.errors import InputError
from m5lgb.reading.grid import foresight, periods
from m5lgb.reading.grid.cells import Cells
from m5lgb.reading.grid.stated import Stated
from m5lgb.reading.grid.summing import scaled_totals
from m5lgb.reading.ledger import Fate
from m5lgb.reading.roles import columns
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.sheet import FILLED, ORIGIN, Reading

_ROW, _PERIOD, _WAS_EMPTY = "__row__", "__period__", "__was_empty__"
_STARTS_MIDDAY = 0.02  # of the days on which a flag is on, those on which lines may differ
_COVERED = 0.8  # of the periods, those that need a row for a column to count as known


@dataclass(frozen=True, eq=False)
class Rows:
    table: pl.DataFrame
    roles: Assignment
    cells: Cells
    line: periods.Timeline
    unknown: Bools | None = None  # [series, periods]: where the export seems to lack sales

    @classmethod
    def of(
        cls,
        table: pl.DataFrame | pl.LazyFrame,
        roles: Assignment,
        listing: pl.DataFrame,
        line: periods.Timeline,
        periods: int,
        zero_until: int = 0,
    ) -> "Rows":
        """Empty units count as 0 in the periods before `zero_until`."""
        period = line.frequency.period_of(pl.col(roles.date), line.first).alias(_PERIOD)
        numbered, shape = listing.select(roles.keys).with_row_index(_ROW), (listing.height, periods)
        rows = table.lazy().with_columns(period).join(numbered.lazy(), roles.keys)
        if zero_until:
            empty = pl.col(roles.units).is_null() & (pl.col(_PERIOD) < zero_until)
            filled = pl.when(empty).then(0).otherwise(roles.units).alias(roles.units)
            rows = rows.with_columns(filled, empty.alias(_WAS_EMPTY))
        ordered = _by_cell(rows.drop(*roles.keys, *roles.attributes, *ORIGIN).collect(), shape)
        cells = Cells(ordered[_ROW].to_numpy(), ordered[_PERIOD].to_numpy(), shape)
        return cls(ordered, roles, cells, line)

    def values(self, name: str) -> Floats:
        return self.table[name].to_numpy()

    @cached_property
    def days(self) -> Cells:
        """The cells of the file's own dates, which differ if days are summed."""
        if not self.line.from_days:
            return self.cells
        day = (self.table[self.roles.date].rank("dense") - 1).to_numpy().astype(np.int64)
        return Cells(self.cells.series, day, (self.cells.shape[0], int(day.max()) + 1))

    def sales(
        self, observed: int, absent_is_unknown: bool, reading: Reading
    ) -> tuple[Floats, Ints]:
        """Units in the `observed` periods, and each series' first period."""
        cells, units = self.cells, self.values(self.roles.units)
        past = cells.period[cells.starts] < observed
        if self.line.from_days:
            net = self._summed_days(absent_is_unknown, past, reading)
        else:
            net = self._known_only(cells.total(units), past, reading)
        if self.unknown is not None:
            net = np.where(self.unknown[cells.occupied], np.nan, net)
        self._enter(net, observed, reading)
        sales = cells.spread(np.maximum(net, 0), np.nan if absent_is_unknown else 0)[:, :observed]
        if self.unknown is not None:
            sales[self.unknown[:, :observed]] = np.nan
        listed = np.full(len(sales), observed)
        np.minimum.at(listed, cells.series[~np.isnan(units)], cells.period[~np.isnan(units)])
        absent = (observed - listed).sum() - (
            past & (cells.period >= listed[cells.series])[cells.starts]
        ).sum()
        meaning = "unknown" if absent_is_unknown else "zero sales (see data.missing=)"
        reading.count(f"Periods with no row, taken as {meaning}", absent)
        return np.where(np.arange(observed) < listed[:, None], np.float32(0), sales), listed

    def _enter(self, net: Floats, observed: int, reading: Reading) -> None:
        """Each row, in the first line of the ledger that fits it."""
        cells, units = self.cells, self.values(self.roles.units)
        sizes = np.diff(cells.starts, append=len(units))

        def of_rows(by_cell: Bools) -> Bools:
            return by_cell if len(by_cell) == len(units) else np.repeat(by_cell, sizes)

        def marked(name: str) -> Bools:
            return (
                self.table.get_column(name, default=pl.Series([False])).fill_null(False).to_numpy()
            )

        unknown = of_rows(np.isnan(net))
        if self.roles.in_stock:
            unknown = unknown | (self._flag("in_stock", self.roles.in_stock) < 1)
        lines: dict[tuple[Fate, str], Bools] = {
            ("kept", "plans, after the last sale"): cells.period >= observed,
            ("kept", "empty, taken as unknown (see data.empty=)"): np.isnan(units),
            ("dropped", "in a period that is out of stock or partly unknown"): unknown,
            ("dropped", "in a period with a negative total, set to zero"): of_rows(net < 0),
            ("netted", "negative, within its period"): units < 0,
            ("filled", "empty, taken as zero"): marked(_WAS_EMPTY),
            ("filled", "blank cells taken from above"): marked(FILLED),
            ("summed", "with others of its series and period"): of_rows(sizes > 1),
            ("kept", ""): np.ones(1, bool),
        }
        left, sign = np.ones(len(units), bool), -1 if reading.format.sales == "negative" else 1
        for line, fits in lines.items():
            if fits.any():
                rows, left = left & fits, left & ~fits
                reading.ledger.enter(*line, int(rows.sum()), sign * float(np.nansum(units[rows])))

    def _known_only(self, net: Floats, past: Bools, reading: Reading) -> Floats:
        if not self.roles.in_stock:
            return net
        out = self.cells.mean(self._flag("in_stock", self.roles.in_stock)) < 1
        reading.count("Periods out of stock, taken as unknown", (out & past).sum())
        return np.where(out, np.nan, net)

    def _summed_days(self, absent_is_unknown: bool, past: Bools, reading: Reading) -> Floats:
        units, dates = self.values(self.roles.units), self.table[self.roles.date].to_numpy()
        if self.roles.in_stock:
            units = np.where(self._flag("in_stock", self.roles.in_stock) < 1, np.nan, units)
        if self.roles.closed:
            closed = self._flag("closed", self.roles.closed) == 1
            units = np.where(closed, np.nan_to_num(units), units)
        net, estimated = scaled_totals(self.cells, dates, units, absent_is_unknown)
        reading.count("Periods with unknown days, scaled up from the others", estimated.sum())
        reading.count("Periods of mostly unknown days, left unknown", (np.isnan(net) & past).sum())
        return net

    def prices(self, reading: Reading) -> tuple[Grid | None, bool]:
        """Prices, and whether they were set in advance rather than seen only in a sale."""
        if self.roles.price is None or not (self.values(self.roles.price) > 0).any():
            return None, False
        cells, prices = self.cells, self.values(self.roles.price)
        reading.count("Prices of zero or less, ignored", (prices <= 0).sum())
        weights = np.fmax(self.values(self.roles.units), 0) + 1e-9
        given = cells.spread(cells.mean(np.where(prices > 0, prices, np.nan), weights))
        carried = carry_forward(given)
        complete = np.count_nonzero(~np.isnan(given)) >= 0.95 * np.count_nonzero(~np.isnan(carried))
        if self.line.frequency is Frequency.DAILY:
            listed = len(cells.starts) == len(prices)
        else:
            listed = not foresight.varies(cells, prices) or foresight.has_every_row(self.days)
        return Grid.of(carried), bool(complete and listed)

    def known(self, listing: pl.DataFrame, reading: Reading) -> dict[str, Stated]:
        """A column that is seen only when something sells would give the sale away."""
        kept = {}
        for name in self.roles.known:
            values = self.values(name)
            column, coverage = self.cells.stated(values, listing)
            if self.line.from_days and (
                coverage < _COVERED or foresight.varies(self.cells, values)
            ):
                _, coverage = self.days.stated(values, listing)
            if foresight.varies(self.days, values, _STARTS_MIDDAY):
                reading.note(
                    f"{name} is left out: it differs between the lines of one series and date, so "
                    "it describes each sale. To use it, give the plan for that date on all of them."
                )
            elif coverage >= _COVERED or foresight.is_listed_without_sales(
                self.days, values, self.values(self.roles.units)
            ):
                kept[name] = column
            else:
                reading.note(
                    f"{name} is left out: it shows only in periods with a sale, so it is not known "
                    "ahead. To use it, add rows with zero sales for the periods in which it was on."
                )
        return kept

    def past(self, listing: pl.DataFrame) -> dict[str, Stated]:
        return {name: self.cells.stated(self.values(name), listing)[0] for name in self.roles.past}

    def closed(self, listing: pl.DataFrame) -> Stated | None:
        if self.roles.closed is None:
            return None
        return self.cells.stated(self._flag("closed", self.roles.closed), listing)[0]

    def _flag(self, role: str, name: str) -> Floats:
        on = np.sign(np.maximum(self.values(name), 0))
        flag = 1 - on if columns.is_inverted(role, name) else on
        units = np.fmax(self.values(self.roles.units), 0)
        if units[flag == (role == "closed")].sum() > units.sum() / 2:
            opposite = "open" if role == "closed" else "out_of_stock"
            raise InputError(
                f"By the column {name!r}, most sales were made while nothing could be sold. Its "
                f"header says which way it runs: rename it to {role} or {opposite}."
            )
        return flag


def _by_cell(table: pl.DataFrame, shape: tuple[int, int]) -> pl.DataFrame:
    """A cell's rows together, and in the order of their values, so that the file's has no effect.

    Mostly no cell has two, and nothing need be sorted.
    """
    cell = pl.col(_ROW).cast(pl.Int64) * shape[1] + pl.col(_PERIOD)
    occupied = np.zeros(shape[0] * shape[1], bool)
    occupied[table.select(cell).to_series().to_numpy()] = True
    if np.count_nonzero(occupied) == table.height:
        return table.rechunk()
    return table.sort(cell, pl.exclude(_ROW, _PERIOD))

"""From a retailer's sales table to a panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, carry_forward
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel, Source
from m5lgb.data.tables import columns, layouts, periods, series
from m5lgb.data.tables.cells import Cells
from m5lgb.data.tables.columns import Assignment
from m5lgb.data.tables.dates import parse_dates
from m5lgb.data.tables.numbers import is_numeric, parse_numbers
from m5lgb.data.tables.settings import TableSettings
from m5lgb.data.tables.sheet import ORIGIN, Reading, headers
from m5lgb.errors import InputError

MOST_CELLS = 10**9  # series x periods
_ROW, _PERIOD = "__row__", "__period__"


def read_sales(
    tables: list[pl.DataFrame],
    settings: TableSettings,
    reading: Reading,
    attributes: list[pl.DataFrame],
    future: pl.DataFrame | None,
) -> Panel:
    """`future` is looked at only for series that have yet to sell."""
    table, given = layouts.one_long_table(tables, settings.columns, reading)
    assigned = columns.assign(table, given)
    reading.note(assigned.describe(table))
    table, assigned = _typed(table, assigned, reading)
    if settings.empty == "zero":
        table = _empty_as_zero(table, assigned)
    periods.check_gaps(table, assigned.date, assigned.units, reading)
    line = periods.timeline(table, assigned.date, settings.frequency)
    table = periods.whole_periods(table, assigned.date, line, reading)
    line = periods.timeline(table, assigned.date, line.frequency)
    listing = _listing(table, assigned, attributes, future, settings.new_items, reading)
    rows = _Rows.of(table, assigned, listing, line)
    sales, listed = rows.sales(settings.missing == "unknown", reading)
    prices, planned = rows.prices(reading)
    roles = series.roles(listing, assigned.keys, settings.roles)
    return Panel(
        series=listing,
        levels=series.levels(listing, assigned.keys, roles, settings.levels),
        first_date=line.first,
        frequency=line.frequency,
        sales=sales,
        listed=listed,
        horizon=rows.cells.shape[1] - sales.shape[1],
        prices=prices,
        planned=planned,
        known=rows.known(listing, reading),
        closed=rows.closed(listing),
        roles=roles,
        source=Source("table", False, assigned.date, assigned.units, assigned.price or "price"),
    )


def with_dates(table: pl.DataFrame, name: str, reading: Reading) -> pl.DataFrame:
    dates = parse_dates(table[name], reading)
    value = table[name].filter(dates.is_null()).first()
    problem = f"{value or ''!r} in the column {name!r} is not a date (see data.format.dates=)"
    return reading.without(table.with_columns(dates), dates.is_null(), problem)


def _typed(
    table: pl.DataFrame, own: Assignment, reading: Reading
) -> tuple[pl.DataFrame, Assignment]:
    """Dates, numbers and text, with the keys under the names that they will keep."""
    if table.schema[own.date] == pl.String:
        table = layouts.without_total_rows(table, [own.date], reading)
    table = with_dates(table, own.date, reading)
    table = table.with_columns(series.as_text(table[n]) for n in (*own.keys, *own.attributes))
    for key in own.keys:
        table = reading.without(table, table[key].is_null(), f"the key {key!r} is empty")
    table = layouts.without_total_rows(table, list(own.keys), reading)
    table, known = _one_flag_per_value(table, own.known)
    numeric = [name for name in (own.units, own.price, own.in_stock, own.closed, *known) if name]
    table = parse_numbers(table, numeric, reading)
    if not table[own.units].count():
        raise InputError(f"No row has a number in {own.units!r}. Check data.columns.units=.")
    names = {name: series.own_name(name) for name in (*own.keys, *own.attributes)}
    table = table.select(own.date, *names, *numeric, *ORIGIN).rename(names)
    keys, attributes = (tuple(names[n] for n in part) for part in (own.keys, own.attributes))
    if not keys:
        keys = ("series" if "series" not in table.columns else "series_",)
        table = table.with_columns(pl.lit(own.units).alias(keys[0]))
    return table, replace(own, keys=keys, attributes=attributes, known=tuple(known))


def _empty_as_zero(table: pl.DataFrame, own: Assignment) -> pl.DataFrame:
    """Last dates with no units in any row stay empty: they are the future."""
    date, units = pl.col(own.date), pl.col(own.units)
    past = date <= date.filter(units.is_not_null()).max()
    return table.with_columns(pl.when(past).then(units.fill_null(0)))


def _one_flag_per_value(
    table: pl.DataFrame, names: Sequence[str]
) -> tuple[pl.DataFrame, list[str]]:
    """A known column of text, such as the kind of promotion, becomes flags named `kind=value`."""
    known = []
    for name in names:
        text = table[name].cast(pl.String)
        values = [] if is_numeric(text.unique()) else text.drop_nulls().unique().sort().to_list()
        if len(values) > 30:
            raise InputError(
                f"The known column {name!r} has {len(values):,} different texts, and may have 30. "
                "Make it a number, give it as data.events=, or drop it from data.columns.known."
            )
        table = table.with_columns(text.eq_missing(v).alias(f"{name}={v}") for v in values)
        known += [f"{name}={value}" for value in values] or [name]
    return table, known


def _listing(
    table: pl.DataFrame,
    own: Assignment,
    attributes: list[pl.DataFrame],
    future: pl.DataFrame | None,
    add_new: bool,
    reading: Reading,
) -> pl.DataFrame:
    listing = series.constant_attributes(table, own.keys, own.attributes)
    sold = listing.height
    if future is not None and add_new:
        future = series.with_keys(future, own.keys, listing)
        if set(own.keys) & set(headers(future)):
            listing = series.with_new(listing, own.keys, future)
    for side in attributes:
        listing = series.with_attributes(listing, own.keys, side, add_new)
    new = "New series with no sales, forecast from similar ones (data.new_items=false skips them)"
    reading.count(new, listing.height - sold)
    for key in own.keys:
        folded = listing[key].str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".")
        alike = listing[key].n_unique() - folded.n_unique()
        reading.count(
            f"Values of {key} that look like another (case, accents, a dot), kept apart", alike
        )
    return series.filled(listing, reading)


@dataclass(frozen=True, eq=False)
class _Rows:
    table: pl.DataFrame
    own: Assignment
    cells: Cells
    frequency: Frequency

    @classmethod
    def of(
        cls, table: pl.DataFrame, own: Assignment, listing: pl.DataFrame, line: periods.Timeline
    ) -> "_Rows":
        table = table.with_columns(
            line.frequency.period_of(pl.col(own.date), line.first).alias(_PERIOD)
        )
        shape = (listing.height, cast(int, table[_PERIOD].max()) + 1)
        if shape[0] * shape[1] > MOST_CELLS:
            raise InputError(
                f"{shape[0]:,} series over {shape[1]:,} {line.frequency.unit}s pass the limit of "
                f"{MOST_CELLS:,} values. Check data.columns.keys, or split the data by store."
            )
        table = table.join(listing.select(own.keys).with_row_index(_ROW), own.keys)
        table = table.drop(*own.keys, *own.attributes, *ORIGIN).sort(_ROW, _PERIOD, pl.all())
        cells = Cells(table[_ROW].to_numpy(), table[_PERIOD].to_numpy(), shape)
        return cls(table, own, cells, line.frequency)

    def values(self, name: str) -> Floats:
        return self.table[name].to_numpy()

    def sales(self, absent_is_unknown: bool, reading: Reading) -> tuple[Floats, Ints]:
        """Units, and each series' first period. Last periods with no units at all are future."""
        cells, units = self.cells, self.values(self.own.units)
        net, observed = cells.total(units), cells.period[~np.isnan(units)].max() + 1
        past = cells.period[cells.starts] < observed
        reading.count("Rows summed with another of their series and period", len(units) - len(net))
        reading.count("Negative quantities, netted within their period", (units < 0).sum())
        reading.count("Periods with a negative total, set to zero", (net < 0).sum())
        reading.count(
            "Empty sales, taken as unknown (see data.empty=)", (np.isnan(net) & past).sum()
        )
        if self.own.in_stock:
            out = cells.mean(self._flag("in_stock", self.own.in_stock)) < 1
            reading.count("Periods out of stock, taken as unknown", (out & past).sum())
            net[out] = np.nan
        sales = cells.spread(np.maximum(net, 0), np.nan if absent_is_unknown else 0)[:, :observed]
        listed = np.full(len(sales), observed)
        np.minimum.at(listed, cells.series[~np.isnan(units)], cells.period[~np.isnan(units)])
        absent = (observed - listed).sum() - (
            past & (cells.period >= listed[cells.series])[cells.starts]
        ).sum()
        meaning = "unknown" if absent_is_unknown else "zero sales (see data.missing=)"
        reading.count(f"Periods with no row, taken as {meaning}", absent)
        return np.where(np.arange(observed) < listed[:, None], np.float32(0), sales), listed

    def prices(self, reading: Reading) -> tuple[Grid | None, bool]:
        """Prices, and whether they were set in advance rather than seen only in a sale."""
        if self.own.price is None or not (self.values(self.own.price) > 0).any():
            reading.note("No prices: no price features, and scores are weighted by units.")
            return None, False
        cells, prices = self.cells, self.values(self.own.price)
        reading.count("Prices of zero or less, ignored", (prices <= 0).sum())
        weights = np.fmax(self.values(self.own.units), 0) + 1e-9
        given = cells.spread(cells.mean(np.where(prices > 0, prices, np.nan), weights))
        carried = carry_forward(given)
        complete = np.count_nonzero(~np.isnan(given)) >= 0.95 * np.count_nonzero(~np.isnan(carried))
        single = len(cells.starts) == len(prices) or self.frequency is not Frequency.DAILY
        if not (complete and single):
            reading.note("Prices are seen only with sales, so models use the last one they saw.")
        return Grid.of(carried), bool(complete and single)

    def known(self, listing: pl.DataFrame, reading: Reading) -> dict[str, Grid]:
        """A column that is seen only when something sells would give the sale away."""
        grids = {}
        for name in self.own.known:
            grid, coverage = self.cells.known_grid(self.values(name), listing)
            if coverage >= 0.8 or (self.values(self.own.units)[self.values(name) > 0] == 0).any():
                grids[name] = grid
            else:
                reading.note(
                    f"{name} is left out: it shows only in periods with a sale, so it is not known "
                    "ahead. To use it, add rows with zero sales for the periods in which it was on."
                )
        return grids

    def closed(self, listing: pl.DataFrame) -> Grid | None:
        if self.own.closed is None:
            return None
        grid, _ = self.cells.known_grid(self._flag("closed", self.own.closed), listing)
        return replace(grid, values=(grid.values >= 1).astype(np.float32))

    def _flag(self, role: str, name: str) -> Floats:
        on = np.sign(np.maximum(self.values(name), 0))
        flag = 1 - on if columns.is_inverted(role, name) else on
        units = np.fmax(self.values(self.own.units), 0)
        if units[flag == (role == "closed")].sum() > units.sum() / 2:
            opposite = "open" if role == "closed" else "out_of_stock"
            raise InputError(
                f"By the column {name!r}, most sales were made while nothing could be sold. Its "
                f"header says which way it runs: rename it to {role} or {opposite}."
            )
        return flag

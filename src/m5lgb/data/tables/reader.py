"""From a retailer's sales table to a panel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel, Source
from m5lgb.data.tables import columns, layouts, periods, series
from m5lgb.data.tables.columns import Assignment
from m5lgb.data.tables.dates import parse_dates
from m5lgb.data.tables.numbers import is_numeric, parse_numbers
from m5lgb.data.tables.rows import Rows
from m5lgb.data.tables.settings import TableSettings
from m5lgb.data.tables.sheet import ORIGIN, Reading, headers
from m5lgb.errors import InputError

MOST_CELLS = 10**9  # series x periods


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
    rows = Rows.of(table, assigned, listing, line, MOST_CELLS)
    sales, listed = rows.sales(settings.missing == "unknown", reading)
    unseen = (np.isnan(sales).any(axis=1) & ~(sales > 0).any(axis=1)).sum()
    reading.count("Series with unknown periods and no known sale, forecast as zero", unseen)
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
        past=rows.past(listing, sales.shape[1]),
        roles=roles,
        source=Source(
            date_column=assigned.date,
            units_column=assigned.units,
            price_column=assigned.price or "price",
            from_days=line.from_days,
        ),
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
    numeric = [*filter(None, (own.units, own.price, own.in_stock, own.closed)), *known, *own.past]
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

"""From a retailer's sales table to a panel."""

import numpy as np
import polars as pl

from m5lgb.data.frequency import Frequency
from m5lgb.data.limits import MOST_CELLS
from m5lgb.data.panel import Panel, Source
from m5lgb.data.tables import ids, layouts, periods, series
from m5lgb.data.tables.cleaning import cleaned
from m5lgb.data.tables.columns import Assignment
from m5lgb.data.tables.rows import Rows
from m5lgb.data.tables.settings import TableSettings
from m5lgb.data.tables.sheet import Reading, headers
from m5lgb.data.tables.weeks import names_week_ends, names_weeks


def read_sales(
    tables: list[pl.DataFrame],
    settings: TableSettings,
    reading: Reading,
    attributes: list[pl.DataFrame],
    future: pl.DataFrame | None,
) -> Panel:
    """`future` is looked at only for series that have yet to sell."""
    table, given = layouts.one_long_table(tables, settings.columns, reading)
    table, assigned = cleaned(table, given, settings, reading)
    table = periods.on_one_grid(table, assigned.date, assigned.keys, settings.frequency, reading)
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
    weekly = line.frequency is Frequency.WEEKLY and not line.from_days
    captions = [cell for cell in reading.captions if reading.dates_across and names_weeks(cell)]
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
        week_ending=weekly and any(map(names_week_ends, [assigned.date, *captions])),
        source=Source(
            date_column=assigned.date,
            units_column=assigned.units,
            price_column=assigned.price or "price",
            from_days=line.from_days,
        ),
    )


def _empty_as_zero(table: pl.DataFrame, own: Assignment) -> pl.DataFrame:
    """Last dates with no units in any row stay empty: they are the future."""
    date, units = pl.col(own.date), pl.col(own.units)
    past = date <= date.filter(units.is_not_null()).max()
    return table.with_columns(pl.when(past).then(units.fill_null(0)))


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

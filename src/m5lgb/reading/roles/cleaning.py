"""From a long table as it was written to typed rows of sales, and nothing else."""

from dataclasses import replace

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.cells import blanks
from m5lgb.reading.grid.series import UNKNOWN, as_text, own_name
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import accounts, amounts, columns, filters, statuses, totals
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.roles.words import EMPTY
from m5lgb.reading.settings import Columns, TableSettings
from m5lgb.reading.sheet import FILLED, ORIGIN, SALE, Reading, different, headers, where
from m5lgb.reading.values import ids
from m5lgb.reading.values.dates import parse_dates
from m5lgb.reading.values.numbers import is_typed, parse_numbers, roughly

_SHOWN = 8  # rows, by `inspect`


def cleaned(
    table: pl.DataFrame,
    given: Columns,
    settings: TableSettings,
    reading: Reading,
    is_whole: bool = True,
) -> tuple[pl.DataFrame, Assignment]:
    """Return the sales and their columns' roles. Totals and copies stay unless it `is_whole`."""
    table = filters.filtered(table, settings, reading)
    roles = reading.settled("columns", lambda: columns.assign(table, given))
    height, example, table = table.height, table.head(1), _typed(table, roles, reading)
    table = amounts.with_sales_positive(table, roles.units, reading)
    reading.settled("running totals", lambda: amounts.refuse_running_totals(table, roles, settings))
    statuses.check(table.drop(accounts.WRITTEN), roles, settings)
    table = amounts.with_credits_negative(table, roles, settings, reading)
    if roles.keys and is_whole:
        table = totals.without_sums(table, roles, settings, reading)
    for key in roles.keys:
        table = ids.mended(_with_key_filled(table, key, roles, settings, reading), key, reading)
    if table.height < height:  # a total may have made a flag look like a count
        given = given.replace(date=roles.date, units=roles.units, keys=roles.keys)
        roles = columns.assign(table.drop(accounts.WRITTEN), given)
    roles = reading.settled("columns without totals", lambda: roles)
    table, reasons = accounts.accounted(table, roles, settings, reading, is_whole)
    if "columns" not in reading.record:
        reading.notes.insert(0, roles.describe(reasons))
        used = table.head(_SHOWN).select(name for name in headers(example) if name not in reasons)
        reading.record |= {"columns": vars(roles), "unused": reasons, "headers": headers(example)}
        reading.record["example"] = example.select(roles.date, *roles.keys, *roles.attributes)
        reading.record["first_rows"] = used
    table, roles = _renamed(amounts.with_stock_flag(table, roles, reading), roles, reading)
    return amounts.with_unit_prices(table, roles, reading), roles


def with_dates(table: pl.DataFrame, name: str, reading: Reading) -> pl.DataFrame:
    """Return the table with that column as dates, which every row must have."""
    return _without_undated(table, parse_dates(table[name], reading), reading)


def _without_undated(table: pl.DataFrame, dates: pl.Series, reading: Reading) -> pl.DataFrame:
    value = table[dates.name].filter(dates.is_null()).first()
    problem = f"{value or ''!r} in the column {dates.name!r} is not a date (see data.format.dates=)"
    return reading.without(table.with_columns(dates), dates.is_null(), problem)


def _typed(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """Return the rows with dates, keys, units and prices typed, less totals that are no series."""
    labels = [*roles.keys, *roles.attributes]
    table = table.with_columns(as_text(table[name]) for name in labels)
    if not reading.dates_across:
        table = _without_summary_lines(table, roles, reading)
        table = blanks.with_labels_filled(table, [roles.date, *labels], reading, roles.attributes)
    dates = parse_dates(table[roles.date], reading)
    if dates.has_nulls() or any(table[key].has_nulls() for key in roles.keys):
        names = headers(table) if reading.dates_across else [roles.date, *labels]
        names = list(dict.fromkeys([headers(table)[0], *names]))  # where a report writes Total
        text = pl.col(names).cast(pl.String).str
        keyless = pl.any_horizontal(False, *(pl.col(key).is_null() for key in roles.keys))
        named, hinted = (pl.any_horizontal(text.contains(w)) for w in (totals.NAME, totals.HINT))
        total = (
            table.select(named & keyless | hinted & dates.is_null()).to_series().fill_null(False)
        )
        shown = [roles.date] * dates.has_nulls() + labels
        table, dates = reading.without_rows(table, total, totals.TOTAL, shown), dates.filter(~total)
    table = table.with_columns(pl.col(roles.date).alias(accounts.WRITTEN))
    numbers = list(filter(None, (roles.units, roles.price)))
    table = parse_numbers(_without_undated(table, dates, reading), numbers, reading, [roles.price])
    if not reading.settled("has units", table[roles.units].count):
        raise InputError(f"No row has a number in {roles.units!r}. Check data.columns.units=.")
    return table


def _without_summary_lines(
    table: pl.DataFrame, roles: Assignment, reading: Reading
) -> pl.DataFrame:
    """Return it less the lines with no item that sum the next ones: an order's, or a group's."""
    if not roles.keys or not all(table[key].has_nulls() for key in roles.keys):
        return table
    heads = table.select(pl.all_horizontal(pl.col(roles.keys).is_null())).to_series()
    head, sold = pl.col("head"), pl.col("units")
    fits = head.first() & (head.sum() == 1) & ((2 * sold.first() - sold.sum()).abs() < 1e-6)
    for run in (heads.cum_sum(), table[headers(table)[0]].rle_id()):
        runs = pl.DataFrame({"head": heads, "units": roughly(table[roles.units]), "run": run})
        sums = runs.filter(head.any().over("run")).group_by("run").agg(pl.len(), fits)
        if sums["head"].all() and (sums["len"] > 2).any():
            return reading.without_rows(table, heads, "the sum of the lines under it")
    return table


def _with_key_filled(
    table: pl.DataFrame, key: str, roles: Assignment, settings: TableSettings, reading: Reading
) -> pl.DataFrame:
    """Ask about a key that is blank or NULL. Such rows are sales, so none is skipped as broken."""
    values = different(table[key])
    empty = values.filter(values.str.contains(EMPTY) | values.is_null()).fill_null(UNKNOWN)
    if asked := filters.uncounted(empty, settings).to_list():
        first = where(table.filter(filters.is_listed(table[key], asked)))
        others = [name for name in roles.keys if name != key]
        leave = filters.choice("leave such rows out", key, drop=asked)
        keep = filters.choice("make them a series of their own", key, counted=asked)
        summed = Choice(f"sum over {key}", {"columns.keys": others})
        choices = (keep, leave) if others and columns.role_of(key) != "item" else (leave, keep)
        raise Question(f"{first}: the key {key!r} is empty.", *choices, summed, blanks.FILL)
    return table.with_columns(pl.col(key).fill_null(UNKNOWN))


def _renamed(
    table: pl.DataFrame, roles: Assignment, reading: Reading
) -> tuple[pl.DataFrame, Assignment]:
    """Return only the columns that are used, with the keys under the names that they will keep."""
    numeric = [*filter(None, (roles.units, roles.price)), *roles.covariates]
    table = parse_numbers(table, [name for name in numeric if is_typed(table[name])], reading)
    names = {name: own_name(name) for name in (*roles.keys, *roles.attributes)}
    marks = [*ORIGIN, *(name for name in (FILLED, SALE) if name in table.columns)]
    table = table.select(roles.date, *names, *numeric, *marks).rename(names)
    keys, attributes = (
        tuple(map(names.__getitem__, labels)) for labels in (roles.keys, roles.attributes)
    )
    if not keys:
        keys = ("series" if "series" not in table.columns else "series_",)
        table = table.with_columns(pl.lit(roles.units).alias(keys[0]))
    return table, replace(roles, keys=keys, attributes=attributes)

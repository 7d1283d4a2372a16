"""From a long table as it was written to typed rows of sales, and nothing else."""

from dataclasses import replace

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.cells import blanks
from m5lgb.reading.grid import series
from m5lgb.reading.questions import Choice
from m5lgb.reading.roles import columns, filters, meanings, total_rows, totals
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.settings import Columns, TableSettings
from m5lgb.reading.sheet import FILLED, ORIGIN, Reading, headers
from m5lgb.reading.values import ids
from m5lgb.reading.values.dates import parse_dates
from m5lgb.reading.values.numbers import is_typed, parse_numbers

_SHOWN = 8  # rows, by `inspect`


def cleaned(
    table: pl.DataFrame, given: Columns, settings: TableSettings, reading: Reading
) -> tuple[pl.DataFrame, Assignment]:
    table = filters.filtered(table, settings, reading)
    roles = reading.settled("columns", lambda: columns.assign(table, given))
    guessed_keys = roles.keys if settings.columns.keys is None else ()
    labels = filters.unanswered(table, [*guessed_keys, *roles.unused(table)], settings)
    meanings.check_measures(table, roles, labels)
    rows, example, table = table.height, table.head(1), _sales_only(table, roles, reading)
    if table.height < rows:  # a total may have made a flag look like a count
        settled = given.replace(date=roles.date, units=roles.units, keys=roles.keys)
        roles = columns.assign(table, settled)
    roles = reading.settled("columns without totals", lambda: roles)
    if "columns" not in reading.record:
        _record(table, example, roles, reading)
    unused = roles.unused(table)
    filters.check_cancelled(table, unused, roles.units, settings, reading)
    if given.keys is None:
        meanings.check_keys(table, roles, unused, reading)
    table = meanings.with_sales_positive(table, roles.units, reading)
    table, roles = _renamed(table, roles, reading)
    return meanings.with_unit_prices(table, roles, reading), roles


def _record(
    table: pl.DataFrame, example: pl.DataFrame, roles: Assignment, reading: Reading
) -> None:
    reading.notes.insert(0, roles.describe(table))
    reading.record["columns"], reading.record["headers"] = vars(roles), headers(table)
    reading.record["example"] = example.select(roles.date, *roles.keys, *roles.attributes)
    used = table.head(_SHOWN).drop(roles.unused(table))
    reading.record["first_rows"] = used.select(headers(used))


def with_dates(table: pl.DataFrame, name: str, reading: Reading) -> pl.DataFrame:
    return _without_undated(table, parse_dates(table[name], reading), reading)


def _without_undated(table: pl.DataFrame, dates: pl.Series, reading: Reading) -> pl.DataFrame:
    value = table[dates.name].filter(dates.is_null()).first()
    problem = f"{value or ''!r} in the column {dates.name!r} is not a date (see data.format.dates=)"
    return reading.without(table.with_columns(dates), dates.is_null(), problem)


def _sales_only(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """With dates, keys, units and prices typed, and without totals."""
    labels = [*roles.keys, *roles.attributes]
    table = table.with_columns(series.as_text(table[name]) for name in labels)
    if not reading.dates_across:
        table = total_rows.without_summary_lines(table, roles, reading)
        table = blanks.with_labels_filled(table, [roles.date, *labels], reading, roles.attributes)
    table = total_rows.without_named(_dated_rows(table, roles, reading), roles, reading)
    table = parse_numbers(
        table, list(filter(None, (roles.units, roles.price))), reading, [roles.price]
    )
    if not reading.settled("has units", table[roles.units].count):
        raise InputError(f"No row has a number in {roles.units!r}. Check data.columns.units=.")
    if roles.keys:
        labels = [name for name in labels if name in roles.keys or not table[name].has_nulls()]
        table = totals.without_sums(table, labels, roles.date, roles.units, reading)
    for key in roles.keys:
        others = [name for name in roles.keys if name != key]
        choices = (
            Choice(f"sum over {key}", {"columns.keys": others}),
            filters.choice("leave such rows out", "keep", key, [filters.ANY]),
            blanks.FILL,
        )
        table = reading.without(table, table[key].is_null(), f"the key {key!r} is empty", *choices)
        table = ids.mended(table, key, [roles.date, *others], reading)
    return table


def _dated_rows(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """A row that has no date and is named like a total is one."""
    dates = parse_dates(table[roles.date], reading)
    if dates.has_nulls():
        hints = pl.col(roles.date, *roles.keys).cast(pl.String).str.contains(totals.HINT)
        total = table.select(pl.any_horizontal(hints)).to_series().fill_null(False)
        total &= dates.is_null()
        table = reading.without_rows(table, total, totals.TOTAL, [roles.date, *roles.keys])
        dates = dates.filter(~total)
    return _without_undated(table, dates, reading)


def _renamed(
    table: pl.DataFrame, roles: Assignment, reading: Reading
) -> tuple[pl.DataFrame, Assignment]:
    """Only the columns that are used, with the keys under the names that they will keep."""
    numeric = [*filter(None, (roles.units, roles.price)), *roles.covariates]
    table = parse_numbers(table, [name for name in numeric if is_typed(table[name])], reading)
    names = {name: series.own_name(name) for name in (*roles.keys, *roles.attributes)}
    table = table.select(
        roles.date, *names, *numeric, *ORIGIN, *[FILLED] * (FILLED in table.columns)
    ).rename(names)
    keys, attributes = (
        tuple(names[n] for n in labels) for labels in (roles.keys, roles.attributes)
    )
    if not keys:
        keys = ("series" if "series" not in table.columns else "series_",)
        table = table.with_columns(pl.lit(roles.units).alias(keys[0]))
    return table, replace(roles, keys=keys, attributes=attributes)

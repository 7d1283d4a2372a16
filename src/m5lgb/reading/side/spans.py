"""Plans and events that run from one date to another."""

import re
from datetime import date

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.roles.cleaning import with_dates
from m5lgb.reading.sheet import Reading, headers, plain, where
from m5lgb.reading.values.dates import look_like_dates, parse_dates
from m5lgb.reading.values.numbers import is_blank

_AROUND = (
    "(promo(tion)?|event|offer|sale|deal|campaign|price|valid|effective|runs?|date|last|first)?"
    "({})(e?s|ing)?(date|day|on|at)?"
)
_START = _AROUND.format("start|from|begin|von|ab|début|desde|inicio")
_END = _AROUND.format(
    "ende?|to|until|till|through|thru|bis|fin|finish|final|stop|expir(y|e|ation)|last|hasta"
)
_SURE = ("start", "end")  # whose cells are refused one by one if they are no dates


def start_column(table: pl.DataFrame) -> str | None:
    return _headed(table, headers(table), _START)


def end_column(table: pl.DataFrame, start: str) -> str | None:
    return _headed(table, [name for name in headers(table) if name != start], _END)


def _headed(table: pl.DataFrame, names: list[str], pattern: str) -> str | None:
    """Return the first column with such a header, unless it holds text that is no date."""
    headed = (table[name] for name in names if re.fullmatch(pattern, plain(name)))
    dated = (c for c in headed if plain(c.name) in _SURE or is_blank(c).all() or holds_dates(c))
    return next((column.name for column in dated), None)


def holds_dates(column: pl.Series) -> bool:
    values = column.filter(~is_blank(column)).head(50).cast(pl.String).to_list()
    return sum(look_like_dates(values)) > len(values) / 2


def day_by_day(
    table: pl.DataFrame, start: str, reading: Reading, within: tuple[date, date] | None = None
) -> pl.DataFrame:
    """With typed dates, and a row for each day of a span, or of its part `within` two dates."""
    if (end := end_column(table, start)) is None:
        return with_dates(table, start, reading)
    table = table.with_columns(pl.when(~is_blank(table[end])).then(pl.col(end)))
    # Parsed together, since one column may settle day against month for the other.
    both = pl.concat([table[name].cast(pl.String).alias(start) for name in (start, end)])
    dates, given = parse_dates(both, reading), table[end].is_not_null()
    first, last = dates.head(table.height), dates.tail(table.height).alias(end)
    table = table.with_columns(first, last.fill_null(first))
    if (bad := table.filter(first.is_null() | (given & (last.is_null() | (last < first))))).height:
        raise InputError(f"{where(bad)}: {start!r} to {end!r} is no span of dates. Correct it.")
    if within is None and (long := table.filter((last - first).dt.total_days() > 366)).height:
        raise InputError(f"{where(long)}: it lasts over a year. Correct its {end!r}.")
    low, high = within or (date.min, date.max)
    days = pl.date_ranges(pl.col(start).clip(low), pl.col(end).clip(None, high))
    return table.with_columns(days.alias(start)).explode(start).drop_nulls(start)

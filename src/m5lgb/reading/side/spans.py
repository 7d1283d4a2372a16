"""The dates of a side table's rows: one day, or a span from one date to another."""

import re
from datetime import date

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.roles.cleaning import with_dates
from m5lgb.reading.roles.evidence import holds_dates
from m5lgb.reading.sheet import Reading, headers, plain
from m5lgb.reading.side.cells import refuse
from m5lgb.reading.values.dates import parse_dates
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
_LONGEST_EVENT = 366  # days


def start_column(table: pl.DataFrame) -> str | None:
    return _headed(table, _START)


def end_column(table: pl.DataFrame, start: str | None) -> str | None:
    return _headed(table.drop(start or []), _END)


def _headed(table: pl.DataFrame, pattern: str) -> str | None:
    """Return the first column with such a header, unless it holds text that is no date."""
    headed = (table[name] for name in headers(table) if re.fullmatch(pattern, plain(name)))
    filled = (column.filter(~is_blank(column)) for column in headed)
    dated = (c for c in filled if plain(c.name) in _SURE or c.is_empty() or holds_dates(c))
    return next((column.name for column in dated), None)


def with_spans(table: pl.DataFrame, start: str, end: str, reading: Reading) -> pl.DataFrame:
    """Return the table with both columns as dates. A blank end is the start."""
    # Parsed together, since one column may settle day against month for the other.
    both = pl.concat([table[name].cast(pl.String).alias(start) for name in (start, end)])
    both = both.set(is_blank(both), None)
    dates = parse_dates(both, reading) if both.count() else both.cast(pl.Date)
    first, last = dates.head(table.height), dates.tail(table.height).alias(end)
    unread = both.is_not_null() & dates.is_null()
    is_wrong = unread.head(table.height) | unread.tail(table.height) | (last < first)
    refuse(table, is_wrong, f"{start!r} to {end!r} is no span of dates. Correct it.")
    return table.with_columns(first, last.fill_null(first))


def day_by_day(
    table: pl.DataFrame, start: str, reading: Reading, within: tuple[date, date] | None = None
) -> pl.DataFrame:
    """Return a row for each day of a span, or of its part `within` two dates."""
    if (end := end_column(table, start)) is None:
        return with_dates(table, start, reading)
    table = with_spans(table, start, end, reading)
    refuse(table, pl.col(start).is_null(), f"its {start!r} is blank. Write a date.")
    if within is None:
        is_long = (pl.col(end) - pl.col(start)).dt.total_days() > _LONGEST_EVENT
        refuse(table, is_long, f"it lasts over a year. Correct its {end!r}.")
    low, high = within or (date.min, date.max)
    days = pl.date_ranges(pl.col(start).clip(low), pl.col(end).clip(None, high))
    return table.with_columns(days.alias(start)).explode(start).drop_nulls(start)


def is_earlier(table: pl.DataFrame, name: str, start: str, reading: Reading) -> bool:
    """Return whether a column holds dates that are never after the row's start."""
    try:
        is_dated = holds_dates(table[name].filter(~is_blank(table[name])))
        return is_dated and len(with_spans(table, name, start, Reading(reading.format))) > 0
    except InputError:  # some are later, or cannot be compared
        return False

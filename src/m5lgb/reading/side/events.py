"""The user's table of events."""

import re

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.roles import columns
from m5lgb.reading.sheet import FILE, Reading, headers, plain
from m5lgb.reading.side import cells, keys, spans, unused
from m5lgb.reading.values.numbers import is_flag

# The headers of an event's name, best first.
_NAMES = (
    "(event|holiday)?(name|event|holiday)",
    "(event)?(subject|title|summary)",
    ".*(name|event|holiday)",
    "(event)?(description|desc|occasion)",
    ".*",
)


def event_table(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Return a `date`, a `name` and a `kind` for each day of each event."""
    table = cells.emptied(table, headers(table))
    date = spans.start_column(table) or columns.date_column(table, None)
    end = spans.end_column(table, date)
    rest = [name for name in headers(table) if name not in (date, end)]
    kinds = [name for name in rest if plain(name).endswith(("kind", "type", "category"))]
    name = _name_column(table, [name for name in rest if name not in kinds])
    if date is None or name is None:
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. As data.events it needs `date` "
            "and `name`, and may have `kind` and `end`."
        )
    cells.refuse_errors(table, [name])
    table = table.with_columns(_one_encoding(name) for name in (name, *kinds))
    marks = [other for other in rest if is_flag(table[other]) and not keys.kind_of(other)]
    advice = (
        "Every event is shown to all series: for some only, use a known column or an override. "
        "If a column has the last day, name it `end`."
    )
    unused.ask_about(table, [end or date, name, *kinds, *marks], date, advice, reading)
    kind = pl.col(kinds[0]).cast(pl.String) if kinds else pl.lit(None, pl.String)
    events = spans.day_by_day(cells.emptied(table, kinds, cells.ERROR), date, reading).select(
        date=date, name=pl.col(name).cast(pl.String), kind=kind.fill_null("Event")
    )
    reading.count("Events with no name, passed over", events["name"].null_count())
    return events.drop_nulls("name")


def _one_encoding(name: str) -> pl.Expr:
    """An event that recurs must keep its name, however its accents and spaces are stored."""
    text = pl.col(name).cast(pl.String)
    return text.first().over(text.str.normalize("NFKC"))


def _name_column(table: pl.DataFrame, names: list[str]) -> str | None:
    """Not a store's name, nor a yes or no, unless that one mark is all there is."""
    names = [name for name in names if not keys.kind_of(name)]
    texts = [n for n in names if plain(n) == "name" or not is_flag(table[n])]
    texts = texts or [name for name in names if table[name].drop_nulls().n_unique() <= 1]
    for pattern in _NAMES:
        if alike := [name for name in texts if re.fullmatch(pattern, plain(name))]:
            return alike[0] if len(alike) == 1 else None
    return None

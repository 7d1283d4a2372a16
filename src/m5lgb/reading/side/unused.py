"""The columns of a side table that are not used. Each is shown not to matter, or asked about."""

from collections.abc import Iterable

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice
from m5lgb.reading.roles import columns
from m5lgb.reading.sheet import FILE, Reading, headers
from m5lgb.reading.side import keys, spans
from m5lgb.reading.values.dates import parse_dates
from m5lgb.reading.values.numbers import is_blank


def left_over(table: pl.DataFrame, used: Iterable[str | None]) -> list[str]:
    """Return the other columns that hold anything."""
    used = set(used)
    return [name for name in headers(table) if name not in used and not is_blank(table[name]).all()]


def ask_about(
    table: pl.DataFrame, used: list[str], start: str, advice: str, reading: Reading
) -> None:
    """Ask about any column but a remark, another name for a `used` key, or an earlier date."""
    roles = {columns.role_of(name) for name in used} - {None}
    names = [
        name
        for name in left_over(table, [*used, start])
        if len(keys.ids_in(table[name]))
        and not (keys.is_remark(name) or keys.kind_of(name) in roles)
        and not _is_earlier(table, name, start, reading)
    ]
    if names:
        reading.ask(
            f"{table[FILE][0]} has columns that are not used: {', '.join(names)}. {advice}",
            Choice("do without them", {"format.unused": [*reading.format.unused, *names]}),
        )


def _is_earlier(table: pl.DataFrame, name: str, start: str, reading: Reading) -> bool:
    both = pl.concat([table[n].cast(pl.String).alias(start) for n in (start, name)])
    try:
        dates = (
            parse_dates(both, Reading(reading.format)) if spans.holds_dates(table[name]) else None
        )
    except InputError:  # dates that cannot be compared may be later
        return False
    return dates is not None and not (dates.tail(table.height) > dates.head(table.height)).any()

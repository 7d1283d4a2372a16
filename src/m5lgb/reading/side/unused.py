"""The columns of a side table that are not used. Each is shown not to matter, or asked about."""

from collections.abc import Iterable

import polars as pl

from m5lgb.reading.questions import Choice
from m5lgb.reading.roles import columns
from m5lgb.reading.sheet import FILE, Reading, headers
from m5lgb.reading.side import keys, spans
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
        and not spans.is_earlier(table, name, start, reading)
    ]
    if names:
        reading.ask(
            f"{table[FILE][0]} has columns that are not used: {', '.join(names)}. {advice}",
            Choice("do without them", {"format.unused": [*reading.format.unused, *names]}),
        )

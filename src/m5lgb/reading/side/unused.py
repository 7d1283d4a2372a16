"""Columns that are not used, and yet could change which series or days a row is about."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import columns
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import FILE, Reading, headers, plain
from m5lgb.reading.side import keys, spans
from m5lgb.reading.values.dates import parse_dates
from m5lgb.reading.values.numbers import is_blank, is_numeric

_GROUPS = {"department": "item", "category": "item", "state": "store"}  # and what they group
_DURATION = "(duration|length|(no|num|number)(of)?)(in)?(days|weeks|months)?|days|weeks|months"
_NO_END = "(week|month|period)end|creat|updat|modif|approv|enter|export|print"


def without_confirmed(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    confirmed = set(map(plain, reading.format.unused))
    return table.drop(name for name in headers(table) if plain(name) in confirmed)


def left_over(table: pl.DataFrame, used: Iterable[str | None]) -> list[str]:
    """Those that hold anything."""
    used = set(used)
    return [name for name in headers(table) if name not in used and not is_blank(table[name]).all()]


def ask(table: pl.DataFrame, name: str, worry: str, reading: Reading, likely: bool) -> None:
    """A question if it is likely that the column matters, and otherwise a doubt."""
    problem = f"The column {name!r} of {table[FILE][0]} is not used, {worry}"
    confirm = Choice("do without it", {"format.unused": [*reading.format.unused, name]})
    if likely:
        raise Question(problem, confirm)
    reading.ask(problem, confirm)


def doubt(problem: str, reading: Reading) -> None:
    """One that only a change to the table settles."""
    reading.ask(problem)


def like_key(column: pl.Series, known: pl.Series) -> bool | None:
    """True if it likely selects values of a key, False if it may, and None if it does not."""
    kind, role = keys.kind_of(column.name), columns.role_of(known.name) or "item"
    if keys.is_remark(column.name) or not len(keys.ids_in(column)) or known.n_unique() == 1:
        return None
    if kind and _GROUPS.get(kind, kind) == role:
        return True
    if share := keys.share_known(column, known):
        return keys.are_telling(column) or (False if share == 1 else None)
    return None


def check_keys(
    table: pl.DataFrame, names: Sequence[str], absent: pl.DataFrame, reading: Reading
) -> None:
    """`absent` has the sales' values of the keys that the table lacks."""
    for name in names:
        for known in absent:
            if (likely := like_key(table[name], known)) is not None:
                worry = (
                    f"so each row goes to every {known.name}. If it says which, name it "
                    f"{known.name} and write the ids as the sales do, such as {known[0]!r}."
                )
                ask(table, name, worry, reading, likely)


def check_ends(table: pl.DataFrame, names: Sequence[str], start: str, reading: Reading) -> None:
    """Of a table with no end column."""
    for name in names:
        if re.fullmatch(_DURATION, plain(name)) and is_numeric(table[name]):
            worry = "so each row is of one date. To make it last, give its last day under `end`."
            ask(table, name, worry, reading, likely=True)
        elif spans.holds_dates(table[name]) and _is_later(table, name, start, reading.format):
            worry = "so each row is of one date. If it is the last day, name it `end`."
            ask(table, name, worry, reading, not re.search(_NO_END, plain(name)))


def _is_later(table: pl.DataFrame, name: str, start: str, form: Format) -> bool:
    both = pl.concat([table[n].cast(pl.String).alias(start) for n in (start, name)])
    try:
        dates = parse_dates(both, Reading(form))
    except InputError:  # dates that cannot be compared may be later
        return True
    first, last = dates.head(table.height), dates.tail(table.height)
    return bool((last > first).any() and (last >= first).all())

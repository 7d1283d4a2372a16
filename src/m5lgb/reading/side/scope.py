"""The series that each row of a side table speaks of."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.sheet import Reading, where
from m5lgb.reading.side.keys import with_wildcards

ROW = "\0row"  # of the series, under a name that no key can have
_BREADTH = "\0breadth"  # how many series the table's row covers
_PLACE = "\0place"


def with_nulls_for_all(
    table: pl.DataFrame, series: pl.DataFrame, keys: Sequence[str], names: Sequence[str]
) -> pl.DataFrame:
    """Return it with null in `names` for every value. A blank that may be merged is refused."""
    for key, blank in _maybe_merged(table, narrowing(series, keys, names)):
        above = table[key].forward_fill().filter(blank)[0]
        raise InputError(
            f"{where(table.filter(blank))}: the blank {key} may mean every {key}, or {above!r} as "
            "above. Write All or the name in each such cell."
        )
    return with_wildcards(table, names, series)


def filled_down(
    table: pl.DataFrame, keys: Sequence[str], dates: Sequence[str], reading: Reading
) -> pl.DataFrame:
    """Return quantities with their merged keys filled in, but in rows that may be sums."""
    for key, blank in list(_maybe_merged(table, keys)):
        later = [name for name in table.columns[table.columns.index(key) + 1 :] if name in keys]
        blank &= reduce(or_, (table[n].is_not_null() for n in (key, *later, *dates)))
        filled = table.with_columns(table[key].forward_fill().zip_with(blank, table[key]))
        rows = filled.select(pl.col(keys).forward_fill(), *dates)
        filled_in = blank | filled.select(pl.all_horizontal(pl.col(keys).is_not_null())).to_series()
        if not (rows.filter(filled_in).is_duplicated() & blank.filter(filled_in)).any():
            reading.count("Blank cells filled from the row above", blank.sum())
            table = filled
    return table


def _maybe_merged(table: pl.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, pl.Series]]:
    """Yield the keys that start with a name, never repeat it, and name it anew in each block."""
    outer_blank = pl.repeat(True, table.height, eager=True)
    for key in (name for name in table.columns if name in keys):
        blank, column = table[key].is_null(), table[key]
        repeated = (column == column.shift()) & outer_blank
        if blank.any() and not (blank[0] or repeated.any() or (blank & ~outer_blank).any()):
            yield key, blank
        outer_blank &= blank


def narrowing(series: pl.DataFrame, keys: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return the keys among `names`, and the attributes that say more than those keys do."""
    given = [name for name in names if name in keys]
    groups = series.n_unique(given) if given else 1
    more = [n for n in names if n not in keys and series.n_unique([*given, n]) > groups]
    return [*given, *more]


def by_blanks(table: pl.DataFrame, names: Sequence[str]) -> list[tuple[pl.DataFrame, list[str]]]:
    """Return the rows that fill the same of `names`, and those names. The fullest come first."""
    blanks = [pl.col(name).is_null().alias(f"\0{name}") for name in names]
    groups = [rows for _, rows in table.group_by(blanks)] if names and len(table) else [table]
    filled = [(rows, [name for name in names if not rows[name].has_nulls()]) for rows in groups]
    return sorted(filled, key=lambda group: (-len(group[1]), [n not in group[1] for n in names]))


def matched(
    table: pl.DataFrame, series: pl.DataFrame, keys: Sequence[str], names: Sequence[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return each row with the `ROW` of every series that it covers, and the rows that cover none.

    `names` are the table's keys and attributes. A null in them means every value.
    """
    table, pieces = table.with_row_index(_PLACE), []
    for alike, filled in by_blanks(table, names):
        by = narrowing(series, keys, filled)
        numbered = series.select(*by, pl.int_range(pl.len()).alias(ROW))
        pieces.append(alike.join(numbered, by) if by else alike.join(numbered, how="cross"))
    rows = pl.concat(pieces).sort(_PLACE, ROW).with_columns(pl.len().over(_PLACE).alias(_BREADTH))
    return rows.drop(_PLACE), table.join(rows, _PLACE, "anti", maintain_order="left").drop(_PLACE)


def narrowest(name: str, *by: str) -> pl.Expr:
    """Return the values of matched rows, less those that a row for fewer series overrules."""
    least = pl.when(pl.col(name).is_not_null()).then(_BREADTH).min().over(ROW, *by)
    return pl.when(pl.col(_BREADTH) == least).then(pl.col(name)).alias(name)

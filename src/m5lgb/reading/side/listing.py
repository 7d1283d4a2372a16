"""The new series and the attributes that side tables add to those of the sales."""

from collections.abc import Sequence
from itertools import product

import polars as pl

from m5lgb.data.limits import require_series
from m5lgb.errors import InputError
from m5lgb.reading.grid.series import as_text, constant_attributes, own_name
from m5lgb.reading.sheet import FILE, headers
from m5lgb.reading.side import cells, scope
from m5lgb.reading.side.keys import named, with_wildcards


def with_new(series: pl.DataFrame, keys: Sequence[str], listed: pl.DataFrame) -> pl.DataFrame:
    """Adds what `listed` names and `series` lacks, for every value of the keys that it omits."""
    given = [key for key in keys if key in listed.columns]
    listed = listed.select(given).unique()
    groups = listed.group_by(pl.col(given).is_null().name.prefix("\0"))
    # Full keys first, so that a row for all stores reaches the new ones too.
    for alike in sorted((rows for _, rows in groups), key=_blank_keys):
        if filled := [key for key in given if not alike[key].has_nulls()]:
            series = _with_listed(series, keys, alike.select(filled))
    return series


def _blank_keys(alike: pl.DataFrame) -> tuple[int, list[bool]]:
    blanks = [column.has_nulls() for column in alike]
    return sum(blanks), blanks


def _with_listed(series: pl.DataFrame, keys: Sequence[str], listed: pl.DataFrame) -> pl.DataFrame:
    new = listed.join(series, listed.columns, "anti")
    if rest := [key for key in keys if key not in listed.columns]:
        require_series(series.height + new.height * series.n_unique(rest))
        new = new.join(series.select(rest).unique(), how="cross")
    for name, key in product(series.drop(keys).columns, keys):
        # An attribute that one key settles, such as a store's state, carries over.
        pairs = series.select(key, name).drop_nulls().unique()
        if name not in new.columns and pairs[key].is_unique().all():
            new = new.join(pairs, key, "left")
    return pl.concat([series, new], how="diagonal").sort(keys)


def with_attributes(
    series: pl.DataFrame, keys: Sequence[str], table: pl.DataFrame, add_new: bool
) -> pl.DataFrame:
    # A column of store names may well be an item's attribute, so headers decide where they can.
    by_header = named(table, keys, series.select(keys), by_values=False)
    table = by_header if set(keys) & set(by_header.columns) else named(table, keys, series)
    given = [key for key in keys if key in table.columns]
    if not given:
        raise InputError(f"{table[FILE][0]} has none of the keys {list(keys)}. Add one to it.")
    table = table.filter(pl.any_horizontal(pl.col(given).is_not_null()))
    scope.refuse_merged_cells(table, given)
    table, names = _as_attributes(with_wildcards(table, given, series), given)
    constant_attributes(table, given, names)
    if scope.matched(table, series, keys, given)[0].is_empty():
        raise InputError(
            f"No {' and '.join(given)} of {table[FILE][0]} is in the sales. Check its ids."
        )
    series = with_new(series, keys, table) if add_new else series
    rows, _ = scope.matched(table, series, keys, given)
    rows = rows.with_columns(*map(scope.narrowest, names), *series.select(keys)[rows[scope.ROW]])
    values = constant_attributes(rows, keys, names)
    both = [name for name in names if name in series.columns]
    joined = series.join(values, keys, "left", suffix="\0", maintain_order="left")
    return joined.with_columns(pl.coalesce(f"{n}\0", n).alias(n) for n in both).drop("^.*\0$")


def _as_attributes(table: pl.DataFrame, keys: list[str]) -> tuple[pl.DataFrame, list[str]]:
    """A dash or a failed look-up leaves the attribute unknown."""
    names = {name: own_name(name) for name in headers(table) if name not in keys}
    table = table.with_columns(as_text(table[name]) for name in names)
    table = cells.emptied(table, list(names), f"{cells.ERROR}|{cells.DASH}")
    return table.rename(names), list(names.values())

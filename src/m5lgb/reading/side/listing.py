"""The new series and the attributes that side tables add to those of the sales."""

from collections.abc import Sequence
from itertools import product

import polars as pl

from m5lgb.data.limits import require_series
from m5lgb.errors import InputError
from m5lgb.reading.grid.series import as_text, constant_attributes, own_name
from m5lgb.reading.sheet import FILE, headers
from m5lgb.reading.side import cells, scope
from m5lgb.reading.side.keys import is_total, named


def with_new(series: pl.DataFrame, keys: Sequence[str], listed: pl.DataFrame) -> pl.DataFrame:
    """Return the series and those that `listed` adds, for every value of the keys that it omits."""
    given = [key for key in keys if key in listed.columns]
    listed = listed.filter(~is_total(given, series)).select(given).unique()
    for alike, filled in scope.by_blanks(listed, given):
        series = _with_listed(series, keys, alike.select(filled)) if filled else series
    return series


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
    """Return the series with the table's attributes. A dash or a failed look-up is unknown."""
    # A column of store names may well be an item's attribute, so headers decide where they can.
    table = named(table, [], series.select(keys))
    table = table if set(keys) & set(table.columns) else named(table, keys, series.select(keys))
    if not (given := [key for key in keys if key in table.columns]):
        raise InputError(f"{table[FILE][0]} has none of the keys {list(keys)}. Add one to it.")
    table = table.filter(pl.any_horizontal(pl.col(given).is_not_null()))
    table = scope.with_nulls_for_all(table, series, keys, given)
    own = {header: own_name(header) for header in headers(table) if header not in given}
    table, names = table.with_columns(as_text(table[h]) for h in own).rename(own), [*own.values()]
    table = cells.emptied(table, names, f"{cells.ERROR}|{cells.DASH}")
    constant_attributes(table, given, names)
    if scope.matched(table, series, keys, given)[0].is_empty():
        raise InputError(
            f"No {' and '.join(given)} of {table[FILE][0]} is in the sales. Check its ids."
        )
    series = with_new(series, keys, table) if add_new else series
    rows, _ = scope.matched(table, series, keys, given)
    rows = rows.with_columns(*map(scope.narrowest, names), *series.select(keys)[rows[scope.ROW]])
    series = series.with_columns(pl.lit(None, pl.String).alias(n) for n in names if n not in series)
    return series.update(constant_attributes(rows, keys, names), on=keys)

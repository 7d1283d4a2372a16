"""The list of series: keys, attributes, roles and levels."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import polars as pl

from m5lgb.data.hierarchy import Level
from m5lgb.data.limits import MOST_LEVELS
from m5lgb.errors import InputError, unknown
from m5lgb.reading.roles import columns, words
from m5lgb.reading.sheet import FILE, Reading

UNKNOWN = "(unknown)"
_FEWEST_DATES = 15  # in a sample, so that a slow seller shows in several
_RESERVED = r"level|date|mean|no_history|synthetic|q0\.\d+"


def own_name(header: str) -> str:
    """A key's name in the panel: its header, unless the forecast table has a column like it."""
    return f"{header}_" if re.fullmatch(_RESERVED, header) else header


def as_text(column: pl.Series) -> pl.Series:
    """Ids exactly as written. Whole floats, as Parquet from pandas has them, lose their `.0`."""
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def labels(table: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """Each row's keys, for a message."""
    return table.select(pl.concat_str(keys, separator=" ", ignore_nulls=True)).to_series()


def series_lots(table: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """Return a 64-bit number for each row's series. A sample of series takes the lowest."""
    return (
        table.select(keys).cast(pl.String).hash_rows() if keys else pl.zeros(len(table), eager=True)
    )


def on_some_dates(table: pl.DataFrame, date: str, rows: int) -> pl.DataFrame:
    """Return all rows of some dates, about that many. What holds in every period holds in them."""
    if table.height <= rows:
        return table
    dates = table[date].unique().sort(descending=True)
    step = max(min(table.height // rows, len(dates) // _FEWEST_DATES), 1)
    return table.filter(pl.col(date).is_in(dates.gather_every(step).implode()))


def constant_attributes(
    table: pl.DataFrame, keys: Sequence[str], names: Sequence[str]
) -> pl.DataFrame:
    """A row for each key, with the one value that it has of each attribute."""
    values = table.group_by(keys).agg(pl.col(name).drop_nulls().unique().sort() for name in names)
    values = values.sort(keys)
    for name in names:
        if len(varying := values.filter(pl.col(name).list.len() > 1)):
            sample = ", ".join(f"{key}={varying[key][0]}" for key in keys)
            raise InputError(
                f"In {table[FILE][0]}, the attribute {name!r} varies within the series {sample}: "
                f"{varying[name][0].head(3).to_list()}. Correct it, make it one of "
                "data.columns.keys, or leave it out with data.columns.attributes=[]."
            )
    return values.with_columns(pl.col(name).list.first() for name in names)


def filled(series: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    reading.count(f"Missing attributes, set to {UNKNOWN}", sum(series.null_count().row(0)))
    return series.fill_null(UNKNOWN)


def roles(series: pl.DataFrame, keys: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """Which column is the item, the store and so on. The item is the finest unnamed key."""
    chosen = {}
    for role, name in given.items():
        if role not in words.ROLES:
            raise unknown("role in data.roles", role, words.ROLES)
        if (column := columns.find(series, name) if not name.isdecimal() else None) is None:
            column = f"column_{name}"
        if column not in series.columns:
            raise unknown(f"key or attribute in data.roles.{role}", name, series.columns)
        chosen[role] = column
    free = [name for name in [*keys, *series.columns] if name not in chosen.values()]
    guessed = {columns.role_of(name): name for name in reversed(free)}
    unnamed = [key for key in keys if key in free and columns.role_of(key) is None]
    if unnamed and guessed.get("item") not in keys:
        guessed["item"] = max(unnamed, key=lambda key: series[key].n_unique())
    return {role: name for role, name in guessed.items() if role} | chosen


def levels(
    series: pl.DataFrame,
    keys: Level,
    roles: Mapping[str, str],
    given: Sequence[Sequence[str]] | None,
) -> tuple[Level, ...]:
    """The total, each place, each kind of product, places by kinds, and the keys themselves."""
    if given is not None:
        if len(given) > MOST_LEVELS:
            raise InputError(f"data.levels has {len(given):,} levels, and may have {MOST_LEVELS}.")
        named = [tuple(_column(series, roles, name) for name in level) for level in given]
        return (*dict.fromkeys(level for level in named if set(level) != set(keys)), keys)
    places = [roles[role] for role in ("state", "store") if role in roles]
    kinds = [roles[role] for role in ("category", "department") if role in roles]
    wanted = [(), *((name,) for name in (*places, *kinds)), *product(places, kinds)]
    kept: list[Level] = []
    for level in [*wanted, *((key,) for key in keys)]:
        if not any(_same_groups(series, level, other) for other in [keys, *kept]):
            kept.append(level)
    return (*kept, keys)


def _column(series: pl.DataFrame, roles: Mapping[str, str], name: str) -> str:
    if name not in series.columns and name not in roles:
        raise unknown("key or attribute in data.levels", name, series.columns)
    return name if name in series.columns else roles[name]


def _same_groups(series: pl.DataFrame, one: Level, other: Level) -> bool:
    both = tuple(dict.fromkeys(one + other))
    return len({series.n_unique(list(level)) if level else 1 for level in (one, other, both)}) == 1

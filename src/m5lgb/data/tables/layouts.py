"""Wide tables made long, and several files made one."""

import re

import polars as pl

from m5lgb.data.tables import columns
from m5lgb.data.tables.dates import looks_like_date
from m5lgb.data.tables.numbers import is_numeric
from m5lgb.data.tables.settings import Columns
from m5lgb.data.tables.sheet import FILE, ORIGIN, Reading, headers, plain
from m5lgb.errors import InputError

_TOTAL = r"(?i)^((grand |sub ?)?(total|sum)s?( sales| units| qty| quantity)?:?|ytd)$"


def one_long_table(
    tables: list[pl.DataFrame], given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns]:
    """A row per observation, and the settings that now describe it."""
    long, described = zip(*(_long(table, given, reading) for table in tables), strict=True)
    table = stack(list(long))
    if len(long) > 1:
        reading.count("Files read", len(long))
        _check_overlap(table, reading)
    return table, described[0]


def _check_overlap(table: pl.DataFrame, reading: Reading) -> None:
    """A file that was saved twice, or exports that overlap, would double the sales."""
    first_seen_in = pl.col(FILE).first().over(headers(table))
    repeats = table.select(FILE, other=first_seen_in).with_columns(rows=pl.len().over(FILE))
    pairs = repeats.filter(pl.col(FILE) != pl.col("other")).group_by(FILE, "other", "rows").len()
    for file, other, rows, repeated in pairs.sort(FILE, "other").iter_rows():
        if repeated > max(rows / 10, 2):
            raise InputError(
                f"{repeated:,} of the {rows:,} rows of {file} are in {other} too, and would count "
                "twice. Remove the overlap; if they really are other sales, put all in one file."
            )
    reading.count("Rows that another file has too, counted in both", pairs["len"].sum())


def stack(tables: list[pl.DataFrame]) -> pl.DataFrame:
    """Files with the same columns, in any order or case."""
    first = tables[0]
    spelling = {plain(name): name for name in first.columns}
    aligned = []
    for table in tables:
        respelt = {n: spelling.get(plain(n), n) for n in table.columns if n not in first.columns}
        if sorted(respelt.get(n, n) for n in table.columns) != sorted(first.columns):
            raise InputError(
                f"{table[FILE][0]} has the columns {headers(table)[:12]}, but {first[FILE][0]} has "
                f"{headers(first)[:12]}. Keep only files with the same columns together."
            )
        aligned.append(table.rename(respelt).select(first.columns))
    return pl.concat(aligned, how="vertical_relaxed")


def _long(table: pl.DataFrame, given: Columns, reading: Reading) -> tuple[pl.DataFrame, Columns]:
    names = headers(table)
    if given.units and columns.find(table, given.units):
        return table, given
    date = columns.date_column(table, given.date if columns.find(table, given.date or "") else None)
    dated = [name for name in names if looks_like_date(name)]
    if len(dated) > max(2, len(names) / 2) and date != names[0]:
        return _dates_across(table, dated, given, reading)
    others = [name for name in names if name != date]
    if date and others and _series_across(table, date, others):
        return _melt_series(table, date, others, given, reading)
    return table, given


def _series_across(table: pl.DataFrame, date: str, others: list[str]) -> bool:
    """One row a date, nothing but numbers, and no header that names a role."""
    named = any(columns.by_header(table, role) for role in ("units", "price"))
    if named or any(map(columns.role_of, others)) or table[date].is_duplicated().any():
        return False
    if is_numeric(table.select(pl.col(others).cast(pl.String)).unpivot()["value"]):
        return True
    texts = [name for name in others[:50] if not is_numeric(table[name])]
    if 0 < len(texts) < len(others) - 1:
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)[:12]}. If each is a series, remove "
            f"{texts[0]!r}, which holds text. If only one is, set data.columns.units=NAME."
        )
    return False


def _melt_series(
    table: pl.DataFrame, date: str, series: list[str], given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns]:
    reading.note("Series run across the columns.")
    key, units = (given.keys or ("series",))[0], given.units or "units"
    kept = _without_totals(series, reading) or series
    long = _melt(without_total_rows(table, [date], reading), kept, [date], key, units)
    return long, given.replace(date=date, units=units, keys=(key,))


def _dates_across(
    table: pl.DataFrame, dated: list[str], given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns]:
    reading.note("Dates run across the columns.")
    labels = _without_totals([name for name in headers(table) if name not in dated], reading)
    date, units = given.date or "date", given.units or "units"
    if clash := {date, units} & set(labels):
        raise InputError(f"Dates run across the columns, so rename the column {clash.pop()!r}.")
    keys = given.keys
    if keys is None and not any(columns.role_of(name) == "item" for name in labels):
        keys = tuple(name for name in labels if name != columns.by_header(table, "price"))
    long = _melt(without_total_rows(table, labels, reading), dated, labels, date, units)
    return long, given.replace(date=date, units=units, keys=keys)


def _melt(
    table: pl.DataFrame, on: list[str], index: list[str], name: str, value: str
) -> pl.DataFrame:
    if len(set(table.select(on).dtypes)) > 1:
        table = table.with_columns(pl.col(on).cast(pl.String))
    return table.unpivot(on, index=[*index, *ORIGIN], variable_name=name, value_name=value)


def _without_totals(names: list[str], reading: Reading) -> list[str]:
    kept = [name for name in names if not re.match(_TOTAL, name)]
    reading.count("Total rows and columns passed over", len(names) - len(kept))
    return kept


def without_total_rows(table: pl.DataFrame, labels: list[str], reading: Reading) -> pl.DataFrame:
    totals = (pl.col(name).cast(pl.String).str.contains(_TOTAL) for name in labels)
    kept = table.filter(~pl.any_horizontal(pl.lit(False), *totals).fill_null(False))
    reading.count("Total rows and columns passed over", table.height - kept.height)
    return kept

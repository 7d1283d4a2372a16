"""Any layout made long, and several files made one."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.cells import blanks, wide
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import columns
from m5lgb.reading.settings import Columns
from m5lgb.reading.sheet import FILE, FILLED, Reading, headers, plain, where
from m5lgb.reading.values import date_parts
from m5lgb.reading.values.numbers import roughly

_ONCE = Choice("count each once", {"format.overlap": "once"})
_TWICE = Choice("add them up", {"format.overlap": "sum"})
_AFRESH = Choice("read it without the mapping", {"mapping": "none"})


def one_long_table(
    tables: list[pl.DataFrame], given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns]:
    """Return a row per observation, and the settings that now describe it."""
    long, described = zip(*(long_table(table, given, reading) for table in tables), strict=True)
    table = stack(list(long))
    if len(long) > 1:
        reading.count("Files read", len(long))
        table = without_overlap(table, reading)
    return table, described[0]


def without_overlap(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Return the rows less those that an earlier file has too, as when exports overlap."""
    rows = table.select(FILE, row=table.select(headers(table)).hash_rows())
    if reading.format.overlap == "sum" or rows["row"].n_unique() == rows.height:
        return table
    # A till may ring up the same line twice, so the second matches another file's second.
    same = [pl.col("row"), pl.int_range(pl.len()).over(FILE, "row").alias("turn")]
    first_in = rows.select(FILE, *same).select(pl.col(FILE).first().over("row", "turn"))[FILE]
    if (again := first_in != table[FILE]).any() and reading.format.overlap is None:
        date = columns.date_column(table, None) or FILE
        beside = table.join(table.filter(again), list({FILE, date}), "semi").height
        is_overlap = again.sum() > beside / 2  # and not two shops that sold alike now and then
        reading.ask(
            f"{where(table.filter(again))}: this row is in {first_in.filter(again)[0]} too. "
            f"{again.sum():,} such rows would count twice.",
            *((_ONCE, _TWICE) if is_overlap else (_TWICE, _ONCE)),
        )
        again &= is_overlap
    return reading.without_rows(table, again, "in another file too")


def stack(tables: list[pl.DataFrame]) -> pl.DataFrame:
    """Return as one table the files that have the same columns, in any order or case."""
    if any(FILLED in table.columns for table in tables):
        tables = [t if FILLED in t.columns else t.with_columns(**{FILLED: False}) for t in tables]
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


def long_table(
    table: pl.DataFrame, given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns]:
    """Return one file made long. From here on, the ledger knows a dropped row's units."""
    if given.units == "none" and not columns.find(table, "none"):
        name = "units" if "units" not in table.columns else "one unit"
        table, given = table.with_columns(pl.lit(1).alias(name)), given.replace(units=name)
    table, given, layout = _laid_out(table, given, reading)
    reading.guessed.setdefault("layout", layout)
    if reading.mapped_headers is not None:
        _check_mapped(table, given, reading.mapped_headers, reading)
    with suppress(InputError):  # it is asked about when the columns are assigned
        if units := columns.by_header(table, "units", given.units):
            reading.units_of = partial(units_in, units)
            table = _filled(table, given, units, reading) if layout == "long" else table
    return table, given


def _check_mapped(
    table: pl.DataFrame, given: Columns, mapped: Sequence[str], reading: Reading
) -> None:
    used = ([names] if isinstance(names, str) else names or () for names in vars(given).values())
    lost = [n for names in used for n in names if n in mapped and not columns.find(table, n)]
    new = [name for name in headers(table) if plain(name) not in map(plain, mapped)]
    if lost:
        raise Question(
            f"The layout has changed: {table[FILE][0]} lacks the mapping's columns {lost}"
            + f", and has the new ones {new[:12]}" * bool(new)
            + ". Export it as before, or name the new columns with data.columns.",
            _AFRESH,
        )
    if new:
        without = Choice("do without them", {"headers": [*mapped, *new]})
        problem = f"The layout has changed: the mapping does not know {new[:12]}."
        reading.ask(problem, without, _AFRESH)


def units_in(name: str, table: pl.DataFrame, sign: int = 1) -> pl.Series:
    if name not in table.columns:  # lines that were never split into fields
        return pl.zeros(table.height, eager=True)
    column = table[name]
    return sign * (column.cast(float).fill_nan(0) if column.dtype.is_numeric() else roughly(column))


def _laid_out(
    table: pl.DataFrame, given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns, str]:
    layout = reading.format.layout
    named = given.units and columns.find(table, given.units)
    if layout in (None, "long") and named and not date_parts.part(table, "year"):
        return table, given, "long"
    date = columns.date_column(table, given.date if columns.find(table, given.date or "") else None)
    possible = [layout] if layout else [] if named else ["dates_across", "series_across"]
    if "dates_across" in possible and (dated := wide.date_headers(table, date, bool(layout))):
        return *wide.from_dates_across(table, dated, given, reading), "dates_across"
    if date is None and given.date in (None, "date"):
        table = date_parts.with_joined_date(table, reading)
        date = columns.date_column(table, None)
    series = date and "series_across" in possible and wide.series_headers(table, date, reading)
    if date and series:
        return *wide.from_series_across(table, date, series, given, reading), "series_across"
    if layout not in (None, "long"):
        raise Question(
            f"The layout has changed: {table[FILE][0]} has the columns {headers(table)[:12]}, "
            f"which do not suit data.format.layout={layout}.",
            _AFRESH if reading.mapped_headers else Choice("find it", {"format.layout": None}),
        )
    return table, given, "long"


def _filled(table: pl.DataFrame, given: Columns, units: str, reading: Reading) -> pl.DataFrame:
    if not (date := columns.date_column(table, given.date)):
        return table
    table = blanks.with_groups_filled(table, date, units, reading)
    first, price = headers(table)[0], columns.by_header(table, "price", given.price)
    is_key = columns.role_of(first) or first in (columns.find(table, k) for k in given.keys or ())
    of_lines = [name for name in (units, price, first if is_key else None) if name]
    return blanks.with_orders_filled(table, date, of_lines, reading)

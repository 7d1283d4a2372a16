"""Tables with dates, or series, across their columns."""

import re
from collections import Counter
from itertools import compress

import numpy as np
import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.cells import blanks
from m5lgb.reading.cells.header import ALL_TABLES, FIRST_TABLE
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import columns, totals
from m5lgb.reading.settings import Columns
from m5lgb.reading.sheet import FILE, FILLED, LINE, ORIGIN, Reading, headers, plain
from m5lgb.reading.values import date_parts, weeks
from m5lgb.reading.values.dates import look_like_dates, parse_dates
from m5lgb.reading.values.numbers import is_blank, is_numeric, roughly

_ACROSS = Choice("take each column of numbers for a series", {"format.layout": "series_across"})
_LONG = Choice("take one column for the sales", {"format.layout": "long"})
_MOST_MEASURES = 20  # columns. So many are series, whatever their kinds of number.
_ZERO = Choice("take them for no sales", {"empty": "zero"})
_UNKNOWN = Choice("take them for unknown demand", {"empty": "unknown"})
_NEAR_ZERO = 10  # units. Where nothing ever sells so little, a blank is likelier a lost figure.


def date_headers(table: pl.DataFrame, date: str | None, expected: bool) -> list[str]:
    """Return the headers that are dates, if dates run across the columns."""
    names = headers(table)
    dated = list(compress(names, look_like_dates(names, or_periods=True)))
    if date == names[0] and not (expected or columns.role_of(date)):
        # Long item numbers pass for dates, down the first column or as the headers.
        are_numbers = table[date].head(50).cast(pl.String).str.contains(r"^\d+$").all()
        if not are_numbers or all(map(str.isdigit, dated)):
            return []
    dated = dated or ([] if date else date_parts.months_of_year_column(table))
    return dated if expected or len(dated) > max(2, len(names) / 3) else []


def series_headers(table: pl.DataFrame, date: str, reading: Reading) -> list[str]:
    """Return the headers that are series: each date has one row, of numbers of one kind."""
    others, expected = [name for name in headers(table) if name != date], reading.format.layout
    with_role = [name for name in others if columns.role_of(name)]
    if not expected and (
        table[date].is_duplicated().any()
        or any(columns.by_header(table, role) for role in ("units", "price"))
        or any(len(others) < 3 or table[name].n_unique() == 1 for name in with_role)
    ):
        return []
    series = [name for name in others if not _repeats_the_date(table, name, date, reading)]
    if expected:
        return [name for name in series if is_numeric(table[name])]
    kinds = Counter(_kind(table[name]) for name in {*series[:_MOST_MEASURES], *series[-3:]})
    if kinds["text"] >= max(kinds.total() - 1, 1) or (kinds["text"] and with_role):
        return []
    if kinds["text"] or (len(kinds) > 1 and len(series) < _MOST_MEASURES):
        odd = next(name for name in series if _kind(table[name]) == kinds.most_common()[-1][0])
        raise Question(
            f"{table[FILE][0]} has the columns {headers(table)[:12]}, and {odd!r} holds "
            f"{_kind(table[odd])}, unlike others.",
            *((_ACROSS, _LONG) if kinds["text"] or len(series) > 5 else (_LONG, _ACROSS)),
        )
    return series


def _kind(column: pl.Series) -> str:
    if not is_numeric(column):
        return "text"
    return "fractions" if (roughly(column) % 1 != 0).any() else "whole numbers"


def _repeats_the_date(table: pl.DataFrame, name: str, date: str, reading: Reading) -> bool:
    """A column such as Year or Month beside the date is no series, if it agrees with the date."""
    if not re.fullmatch("year|quarter|month|week|weekday|day(ofweek)?|jahr|monat|kw", plain(name)):
        return False
    days, values = parse_dates(table[date], reading.aside()).dt, roughly(table[name])
    weekdays = days.weekday(), days.weekday() - 1, days.weekday() % 7, days.weekday() % 7 + 1
    parts = days.year(), days.quarter(), days.month(), days.week(), days.day(), *weekdays
    return any((values == of_date).all() for of_date in parts)


def from_series_across(
    table: pl.DataFrame, date: str, series: list[str], given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns]:
    reading.note("Series run across the columns.")
    used = {date, *series}
    others = pl.Series([name for name in headers(table) if name not in used], dtype=pl.String)
    reading.name("Columns that are no series", others, "not used")
    key, units = (given.keys or ("series",))[0], given.units or "units"
    long = _melt(table, series, [date], key, units)
    _ask_about_blanks(long, units, key, date, reading)
    return long, given.replace(date=date, units=units, keys=(key,))


def from_dates_across(
    table: pl.DataFrame, dated: list[str], given: Columns, reading: Reading
) -> tuple[pl.DataFrame, Columns]:
    reading.note("Dates run across the columns.")
    reading.dates_across, table = True, _without_measure_names(table, dated, reading)
    table, later_tables = _first_table(table, dated, reading)
    labels = _labels(table, dated, reading)
    table = blanks.with_labels_filled(table, labels, reading)
    unnamed = pl.any_horizontal(pl.col(labels).is_null()) if labels else pl.lit(False)
    headings = table.select(unnamed & pl.all_horizontal(pl.col(dated).is_null())).to_series()
    table = reading.without_rows(table, headings, "a heading", labels)
    _enter_cells(later_tables, dated, "a later table", [], reading)
    date, units = given.date or "date", given.units or "units"
    if clash := {date, units} & set(labels):
        raise InputError(f"Dates run across the columns, so rename the column {clash.pop()!r}.")
    long = _melt(table, dated, labels, date, units)
    reading.captions += labels
    if any(re.fullmatch(weeks.WEEK, plain(cell)) for cell in reading.captions):
        long = long.with_columns(pl.col(date).replace(dated, list(map(weeks.marked, dated))))
    if (year := date_parts.part(table, "year")) and not any(look_like_dates(dated)):
        long = long.with_columns(pl.concat_str(date, year, separator=" ")).drop(year)
        labels.remove(year)
    _ask_about_blanks(long, units, LINE, date, reading)
    keys = given.keys
    if keys is None and not any(columns.role_of(name) == "item" for name in labels):
        keys = tuple(name for name in labels if name != columns.by_header(table, "price"))
    return long, given.replace(date=date, units=units, keys=keys)


def _ask_about_blanks(
    long: pl.DataFrame, units: str, series: str, date: str, reading: Reading
) -> None:
    """A pivot table leaves a period with no sale blank. One that writes 0 anywhere does not."""
    if reading.empty or not (blank := is_blank(long[units])).any():
        return
    least, known = roughly(long[units].filter(~blank)).abs().min(), pl.col("known")
    cells = long.select(series=series, date=date, known=~blank)
    gaps = cells.filter(~known, known.cum_sum().over("series") > 0, known.any().over("date"))
    if isinstance(least, float) and least > 0 and gaps.height:
        reading.ask(
            f"{long[FILE][0]} has {gaps.height:,} blank cells among its sales, and no 0.",
            *((_ZERO, _UNKNOWN) if least <= _NEAR_ZERO else (_UNKNOWN, _ZERO)),
        )


def _without_measure_names(table: pl.DataFrame, dated: list[str], reading: Reading) -> pl.DataFrame:
    """A pivot table may name what it counts under each date."""
    names = {str(cell) for cell in table.head(1).select(dated).row(0)}
    if len(names) > 1 or not columns.names_units(names.pop()):
        return table
    return reading.without_rows(table, pl.int_range(table.height, eager=True) == 0, "a heading")


def _first_table(
    table: pl.DataFrame, dated: list[str], reading: Reading
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the first table and the later ones. A repeated header may only turn the page."""
    file, labels = table[FILE][0], [name for name in headers(table) if name not in set(dated)][:1]
    if not (lines := [line for name, line in reading.header_lines if name == file]):
        return table, table.clear()
    first, later = (table.filter((pl.col(LINE) > min(lines)) == below) for below in (False, True))
    first_labels = first.filter(pl.any_horizontal(pl.col(dated).is_not_null()))
    repeats = later.join(first_labels, labels, "semi").height if labels else later.height
    if reading.format.tables is None and repeats > later.height / 2:
        raise Question(
            f"{file}, line {min(lines)}: a second table begins, with the same rows as the first.",
            FIRST_TABLE,
            ALL_TABLES,
        )
    if reading.format.tables == "first":
        return first_labels, later
    title = pl.all_horizontal(pl.col(dated).is_null()) & (pl.col(LINE) + 1).is_in(lines)
    return reading.without_rows(table, table.select(title).to_series(), "a heading"), table.clear()


def _enter_cells(
    table: pl.DataFrame, names: list[str], why: str, examples: list[str], reading: Reading
) -> None:
    """Enter dropped cells in the ledger, where each cell of a wide table counts as a row."""
    if names and table.height:
        cells = table.select(pl.col(names).cast(pl.String)).unpivot()["value"]
        reading.ledger.enter("dropped", why, len(cells), float(roughly(cells).sum()), examples)


def _labels(table: pl.DataFrame, dated: list[str], reading: Reading) -> list[str]:
    """Return the columns that are neither dates nor totals, and refuse a misread date."""
    names, sample = headers(table), table.head(50)
    others = [name for name in names if name not in set(dated)]
    numeric = [name for name in others if sample[name].count() and is_numeric(sample[name])]
    sums = [name for name in others if re.match(totals.NAME, name)]
    if numeric:
        cells = sample.select(pl.col(dated + numeric).cast(pl.String)).unpivot()["value"]
        values = roughly(cells).to_numpy().reshape(-1, sample.height).T
        places, by_date = np.array([names.index(name) for name in dated]), values[:, : len(dated)]
        for name, column in zip(numeric, values[:, len(dated) :].T, strict=True):
            before = by_date[:, places < names.index(name)]
            if name not in sums and totals.is_total_column(name, column, before, by_date):
                sums.append(name)
    among = names[names.index(dated[0]) : names.index(dated[-1])]
    unread = [n for n in numeric if n in among or _shape(n) == _shape(dated[0])]
    if unread := [name for name in unread if name not in sums]:
        raise InputError(
            f"Dates run across the columns of {table[FILE][0]}, but {unread[:6]} among them cannot "
            "be read as dates. Write them as 2024-01-31, or remove them."
        )
    _enter_cells(table, sums, "a column of totals", sums, reading)
    return [name for name in others if name not in sums]


def _shape(header: str) -> str:
    """Return its pattern of letters and digits, as `a 99` for `Wk 53`."""
    digits = re.sub(r"\d", "9", header)
    return re.sub(r"[^\W\d]+", "a", digits) if "9" in digits else header


def _melt(
    table: pl.DataFrame, on: list[str], index: list[str], name: str, value: str
) -> pl.DataFrame:
    if len(set(table.select(on).dtypes)) > 1:
        table = table.with_columns(pl.col(on).cast(pl.String))
    marks = [*ORIGIN, *[FILLED] * (FILLED in table.columns)]
    return table.unpivot(on, index=[*index, *marks], variable_name=name, value_name=value)

"""Dates that are split: a year in one column or row, and a month or week in another."""

import re
from itertools import pairwise

import polars as pl

from m5lgb.reading.sheet import Reading, headers, plain
from m5lgb.reading.values.dates import look_like_dates, parse_dates
from m5lgb.reading.values.times import are_unix_times
from m5lgb.reading.values.weeks import WEEK

_PARTS = {
    "year": "year|yr|jahr|ann[eé]e|a[nñ]o|anno|jaar|rok|år|vuosi|год",
    "month": "month|mon|mth|monat|mois|m[eê]s|mese|maand|miesiąc|m[åa]n(ad|ed)|месяц",
    "week": f"{WEEK}|kalenderwoche|weekofyear",
    "day": "day|dayofmonth|tag|jour|d[ií]a|giorno|dag",
}
_OF_TIME = "date|time|epoch|unix|^ts$|^ds$|created|(ed|sold|paid)(at|on)$|period|" + "|".join(
    names.replace("[ck]?w", "kw") for names in _PARTS.values()
)
_FEWEST_DATES = 3  # order numbers that are read as seconds all fall on a day or two
_YEAR = r"(19|20)\d\d"
_NUMBER = r"^\D{0,10}(\d\d?)(\.0)?$"  # as in 5, W05 or Week 5


def part(table: pl.DataFrame, kind: str) -> str | None:
    """Not a fiscal one, which starts in a month that the file does not tell."""
    pattern = rf"(calendar|iso|sales)?({_PARTS[kind]})(no|nr|num|number|name)?"
    return next((name for name in headers(table) if re.fullmatch(pattern, plain(name))), None)


def with_joined_date(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A column `date` in place of the year and its month, week or day; if there are such.

    It is the last resort for a table with no plain date, so it also spells out coded ones.
    """
    year, month, week, day = (part(table, kind) for kind in _PARTS)
    if not year or not (month or week) or "date" in table.columns:
        return _with_dates_spelt_out(table, reading)
    numbered = day and table[day].cast(pl.String).str.contains(r"^\d\d?$").all()
    used = [year, month, day] if month and numbered else [year, week or month]
    if day and day not in used:
        return table  # a weekday beside a week, which weekly sums would lose
    names = list(filter(None, used))
    pieces = [pl.col(name).cast(pl.String).str.strip_suffix(".0") for name in names]
    if week in names:
        pieces[1] = "W" + pieces[1].str.extract(_NUMBER)
    reading.note(f"The date is made of {' and '.join(names)}.")
    joined = table.with_columns(pl.concat_str(pieces, separator=" ").alias("\0")).drop(names)
    return joined.select(pl.col("\0").alias("date"), pl.exclude("\0"))


def _with_dates_spelt_out(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Unix times, ranges, or months such as 01.2023, under a header that speaks of time."""
    named = (table[name] for name in headers(table)[:20] if re.search(_OF_TIME, plain(name)))
    coded = [text for column in named if _is_coded(text := column.cast(pl.String))]
    if len(coded) != 1:
        return table
    dates = parse_dates(coded[0], reading)
    if dates.drop_nulls().n_unique() < _FEWEST_DATES and are_unix_times(coded[0]):
        return table
    return table.with_columns(dates.cast(pl.String).fill_null(coded[0]))


def _is_coded(text: pl.Series) -> bool:
    sample = text.drop_nulls().head(50)
    plain_numbers = sample.str.contains(r"^\d+(\.\d{1,3})?$")  # amounts can pass for Excel's days
    dated = look_like_dates(sample.filter(~plain_numbers).to_list(), or_periods=True)
    return sum(dated) > len(sample) / 2 or are_unix_times(text)


def under_years(years: list[str], below: list[str]) -> list[str] | None:
    """Two header rows as one, if the first has years, each over its months or weeks."""
    first = next((i for i, cell in enumerate(years) if re.fullmatch(_YEAR, cell)), None)
    if first is None or any(re.fullmatch(r"[\d.,-]+", c) and len(c) != 4 for c in years[first:]):
        return None
    years = years + [""] * (len(below) - len(years))
    year, labels = "", below + [""] * (len(years) - len(below))
    joined: list[str] = []
    for above, label in zip(years, labels, strict=True):
        year = above or year
        dated = len(joined) >= first and label and re.fullmatch(_YEAR, year)
        joined.append(f"{label} {year}" if dated else label or above)
    numbers = [int(label) for label in labels[first:] if re.fullmatch(r"\d\d?", label)]
    counting = all(b in (a + 1, 1) for a, b in pairwise(numbers))
    return joined if counting and sum(look_like_dates(joined[first:])) > 2 else None


def months_of_year_column(table: pl.DataFrame) -> list[str]:
    """The headers that are bare months or weeks, in a table whose rows each have a year."""
    names = headers(table) if part(table, "year") else []
    dated = look_like_dates([f"{name} 2020" for name in names])
    return [name for name, is_date in zip(names, dated, strict=True) if is_date and len(name) < 12]

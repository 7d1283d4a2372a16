"""A request's values as the run's file had them. MLflow parses CSV with pandas, which guesses."""

from collections.abc import Iterable

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.grid.series import UNKNOWN, as_text

_AS_TEXT = "Send the request as JSON or Parquet, with that column as text."
_READ_AS_EMPTY = ("NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "NaN", "nan")  # by pandas


def as_written(column: pl.Series, spellings: Iterable[str]) -> pl.Series:
    """Return ids as the run spelt them, such as `007` for 7, or `NA` for nothing."""
    written = pl.Series(list(spellings), dtype=pl.String).unique()
    column = _from_numbers(column, written) if column.dtype.is_numeric() else column
    lost = written.filter(written.is_in(_READ_AS_EMPTY))
    if not (column.has_nulls() and len(lost)):
        return column
    if len(lost) > 1 or UNKNOWN in written:
        raise InputError(
            f"The column {column.name!r} has empty values, which in a CSV request may have been "
            f"{' or '.join(lost.sort())}. {_AS_TEXT} Write {UNKNOWN} for a value that is empty."
        )
    return column.cast(pl.String).fill_null(lost[0])


def _from_numbers(column: pl.Series, written: pl.Series) -> pl.Series:
    numbers = written.cast(column.dtype, strict=False)
    pairs = pl.DataFrame({"number": numbers, "text": written})
    pairs = pairs.filter(numbers.is_in(column.implode()).fill_null(False))
    if (alike := pairs.filter(pl.col("number").is_duplicated())).height:
        raise InputError(
            f"The column {column.name!r} came as numbers, which cannot tell apart "
            f"{', '.join(alike['text'].sort().head(4))}. {_AS_TEXT}"
        )
    known = column.replace_strict(
        pairs["number"], pairs["text"], default=None, return_dtype=pl.String
    )
    return known.fill_null(as_text(column))


def with_decimal_commas(column: pl.Series) -> pl.Series:
    """Return 1.200 as 1.200,0, since a frame cannot show that its points mark thousands."""
    if column.dtype != pl.String:
        return column
    return column.str.replace(r"^\s*(-?[1-9]\d{0,2}(\.\d{3})+)\s*$", "${1},0")


def refuse_split_thousands(units: pl.Series) -> None:
    """Refuse fractions if the run read whole units with a decimal comma: 1.200 may mean 1200."""
    if units.dtype.is_float() and len(fractions := units.filter(units % 1 > 0)):
        raise InputError(
            f"The column {units.name!r} has {fractions[0]}, but the run read whole units with a "
            f"decimal comma, so the point may mark thousands. {_AS_TEXT}"
        )

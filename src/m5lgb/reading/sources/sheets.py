"""Which sheets of a workbook hold the table: one, or several that continue each other."""

from collections.abc import Iterator

import polars as pl

from m5lgb.errors import InputError, unknown
from m5lgb.reading.cells.header import Header
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.sheet import Reading, headers
from m5lgb.reading.sources.workbooks import Sheets
from m5lgb.reading.values import date_parts
from m5lgb.reading.values.dates import look_like_dates
from m5lgb.reading.values.numbers import is_numeric

_EVERY = "*"  # as data.format.sheet. No sheet may have this title


def tables(sheets: Sheets, name: str, reading: Reading) -> Iterator[pl.DataFrame]:
    """Yield the rows of the chosen sheets under their headers."""
    sheets, wanted = {t: rows for t, rows in sheets.items() if rows.height}, reading.format.sheet
    if len(sheets) > 1 and wanted not in (None, _EVERY, *sheets) and not reading.is_side:
        raise unknown(f"sheet of {name}", str(wanted), sheets)
    titles, are_keys = [wanted] if wanted in sheets else list(sheets), False
    if len(titles) > 1:
        titles, are_keys = _chosen(sheets, name, reading)
        reading.note(f"Of {name}, these sheets were read: {', '.join(titles)}.")
    for title in titles:
        file = f"{name}#{title}" if len(titles) > 1 else name
        if start := Header.with_first_rows(sheets[title], file, reading):
            yield start[1].with_columns(sheet=pl.lit(title)) if are_keys else start[1]


def _chosen(sheets: Sheets, name: str, reading: Reading) -> tuple[list[str], bool]:
    """Return the titles to read, and whether nothing but its title tells a sheet's rows apart."""
    tables = {t: table for t, rows in sheets.items() if (table := _table(rows, reading)).height}
    dated = {t: table for t, table in tables.items() if not reading.is_side and _has_dates(table)}
    if len(dated) == 1:
        _refuse_join(tables, next(iter(dated)), name)
    likely = dated or tables or sheets
    are_alike = len({frozenset(table.columns) for table in dated.values()}) == 1
    is_one = len(likely) == 1 or (are_alike and not _overlap(dated))
    if is_one or (are_alike and reading.format.sheet == _EVERY):
        return list(likely), not is_one
    every = [Choice("read all, with the sheet as a column", {"format.sheet": _EVERY})] * are_alike
    longest = sorted(likely, key=lambda title: -likely[title].height)
    each = (Choice(f"read {title!r}", {"format.sheet": title}) for title in longest)
    raise Question(f"{name} has the sheets {list(likely)}.", *every, *each)


def _table(rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Return a sheet's table. It is empty for a single column, as of notes."""
    try:
        start = Header.with_first_rows(rows, "", reading.aside())
    except InputError:  # it is raised again if this sheet is chosen
        return rows.select(pl.col("fields").explode())
    return start[1] if start and len(headers(start[1])) > 1 else pl.DataFrame()


def _has_dates(table: pl.DataFrame) -> bool:
    lines = [headers(table), *(table[n].drop_nulls()[:50].to_list() for n in headers(table)[:50])]
    dated = (sum(look_like_dates(line, or_periods=True)) > 2 for line in lines)
    return bool(date_parts.part(table, "year")) or any(dated)


def _overlap(tables: Sheets) -> bool:
    """Tell whether two sheets have a row for the same date and labels."""
    first = next(iter(tables.values()))
    numbers = (n for n in headers(first) if is_numeric(first[n]) and not _has_dates(first[[n]]))
    labels = list({*headers(first)} - {*numbers}) or headers(first)[:1]
    return bool(pl.concat(t.select(labels).unique() for t in tables.values()).is_duplicated().any())


def _refuse_join(tables: Sheets, title: str, name: str) -> None:
    """Refuse a sheet of orders whose lines are on another sheet."""
    orders = tables[title]
    for other, lines in tables.items():
        for key in sorted({*headers(orders)} & {*headers(lines)}) if other != title else ():
            is_id = orders[key].is_unique().all() and not any(look_like_dates(headers(orders)))
            if is_id and lines[key].is_in(orders[key].implode()).all():
                raise InputError(
                    f"In {name}, the sheets {title!r} and {other!r} need a join on {key!r}. Join "
                    "them in one table, or name the one with the sales in data.format.sheet=."
                )

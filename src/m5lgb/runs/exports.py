"""Files for spreadsheets, under the user's own column names."""

import logging
import re
from collections.abc import Iterable, Sequence
from io import BytesIO
from itertools import chain, count
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.storage import atomic
from m5lgb.planning.totals import Totals
from m5lgb.reading.mapping import mapping_of, write_mapping
from m5lgb.reading.side.future import future_table
from m5lgb.runs.forecast_table import quantile_name, to_table, under_own_names
from m5lgb.steps.forecast import Forecast

log = logging.getLogger(__name__)
XLSX_ROWS = 500_000  # half of what a sheet can hold
_STREAMED_ROWS = XLSX_ROWS // 100  # each streamed sheet holds a file open, so at most 100
_CELL_CHARACTERS = 32_767  # the most that Excel takes
_FORMULA = r"^('*[=+\-@\t\r])"  # one that has an apostrophe gets another, so that ids stay apart


def write_csv(table: pl.DataFrame, path: Path, panel: Panel | None = None) -> None:
    """Write a CSV file in which text that a spreadsheet would run gets a leading apostrophe.

    The byte-order mark makes Excel read accents. Given a synthetic `panel`, a column says so.
    """
    if panel is not None and panel.source.synthetic:
        table = table.with_columns(synthetic=True)
    with atomic(path) as scratch:
        without_formulas(table).write_csv(scratch, include_bom=True)


def without_formulas(table: pl.DataFrame) -> pl.DataFrame:
    safe = table.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'${1}"))
    safe.columns = pl.Series(table.columns).str.replace(_FORMULA, "'${1}").to_list()
    return safe


def write_reading(panel: Panel, folder: Path) -> None:
    """Write mapping.yaml and ledger.csv, if the sales were read from a table."""
    if mapping := mapping_of(panel.source.reading):
        write_mapping(mapping, folder)
        write_csv(pl.DataFrame(panel.source.reading["ledger"]), folder / "ledger.csv")


def write_workbook(sheets: Sequence[tuple[str, pl.DataFrame]], path: Path) -> None:
    """Write an Excel file. Any text may name a sheet: it is changed as far as Excel demands."""
    from rustpy_xlsxwriter import write_worksheets  # here, since a served model needs none

    tables: dict[str, pl.DataFrame] = {}
    for name, table in sheets:
        tables[_sheet_name(name, tables)] = table.with_columns(
            pl.col(pl.String).str.head(_CELL_CHARACTERS)
        )
    content = BytesIO()  # so that Python writes the file, and a failure is an OSError
    try:
        write_worksheets(
            list(tables.items()),
            content,
            datetime_format="yyyy-mm-dd",
            bold_headers=True,
            column_widths={name: _widths(table) for name, table in tables.items()},
            dedupe_strings={name: not _is_streamed(table) for name, table in tables.items()},
            freeze_panes={"general": {"row": 1}},  # that is, for every sheet
            autofilter={"general": True},
            page_setup={"general": {"landscape": True, "fit_to_pages": (1, 0), "repeat_rows": 0}},
        )
    except BaseException as error:  # Rust panics, with no class to catch, if a temporary file fails
        if cause := re.search(r'Os \{ code: .*message: "(.*)"', str(error)):
            raise OSError(f"{cause[1]}: a temporary file for {path}") from None
        raise
    with atomic(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _sheet_name(wanted: str, used: Iterable[str]) -> str:
    taken = {"history", *(name.lower() for name in used)}  # Excel keeps History for itself
    name = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", wanted)
    suffixes = chain([""], (f" ({number})" for number in count(2)))
    names = ((name[: 31 - len(suffix)].strip("' ") or "Sheet") + suffix for suffix in suffixes)
    return next(name for name in names if name.lower() not in taken)


def _is_streamed(table: pl.DataFrame) -> bool:
    """Return whether a sheet goes row by row through a temporary file, which spares memory.

    Only then does the writer not take a text in <r> tags for XML.
    """
    return table.height >= _STREAMED_ROWS or "<r>" in table.write_csv()


def _widths(table: pl.DataFrame) -> list[float]:
    """Return column widths that fit the first rows, and the header with its filter's button."""
    longest = (
        max([len(column.name) + 2, *column.cast(pl.String).str.len_chars().drop_nulls()])
        for column in table.head(1000)
    )
    return [min(length + 2, 50) for length in longest]


def write_forecast(
    panel: Panel, forecast: Forecast, folder: Path, before_overrides: Forecast | None = None
) -> None:
    """Write forecast.csv, forecast.xlsx, and future.csv to fill in."""
    table = _for_people(to_table(panel, forecast, before_overrides), panel)
    write_csv(table, folder / "forecast.csv", panel)
    if panel.prices or panel.known or panel.closed:
        write_csv(future_table(panel), folder / "future.csv", panel)
    if table.height > XLSX_ROWS:
        log.info("No forecast.xlsx: %s rows are over its limit. Use forecast.csv.", table.height)
        return
    word, totals = _totals(panel, forecast)
    is_series = pl.col("level") == len(panel.levels)
    sheets = [
        (name + suffix, rows.filter(chosen))
        for suffix, rows in (("", table), (f" by {word}", _for_people(totals, panel)))
        for name, chosen in (("series", is_series), ("sums", ~is_series))
    ]
    write_workbook([sheet for sheet in sheets if sheet[1].height], folder / "forecast.xlsx")


def _totals(panel: Panel, forecast: Forecast) -> tuple[str, pl.DataFrame]:
    word, spans, summed = Totals(panel, forecast).by_calendar()
    spans = spans.rename(
        {"start": f"{word} starting", "periods": f"{panel.frequency.unit}s forecast"}
    )
    table = panel.hierarchy.nodes.join(spans, how="cross", maintain_order="left_right")
    quantiles = {
        quantile_name(probability): np.asarray(summed.quantiles)[..., index].ravel()
        for index, probability in enumerate(summed.probabilities)
    }
    return word, table.with_columns(mean=summed.mean.ravel(), **quantiles)


def _for_people(table: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    rounded = table.with_columns(pl.selectors.float().cast(pl.Float64).round(4))
    return under_own_names(rounded, panel.source)

"""Files for spreadsheets, under the user's own column names."""

import logging
import re
from collections.abc import Iterable, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xlsxwriter

from m5lgb.data.panel import Panel
from m5lgb.data.storage import atomic
from m5lgb.planning.totals import Totals
from m5lgb.reading.mapping import mapping_of, write_mapping
from m5lgb.reading.side.future import future_table
from m5lgb.runs.forecast_table import quantile_name, to_table, under_own_names
from m5lgb.steps.forecast import Forecast

log = logging.getLogger(__name__)
XLSX_ROWS = 500_000  # about a minute to write; half of what a sheet can hold
_OPEN_SHEETS = 100  # that are written row by row, since each of those holds a file open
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
    options = {
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "constant_memory": len(sheets) <= _OPEN_SHEETS,
        "default_date_format": "yyyy-mm-dd",
    }
    with atomic(path) as scratch, scratch.open("wb") as file:
        workbook = xlsxwriter.Workbook(file, options)
        for name, table in sheets:
            _add_sheet(workbook, _sheet_name(name, workbook.sheetnames), table)
        try:
            workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError, such as a full disk


def _sheet_name(wanted: str, used: Iterable[str]) -> str:
    taken = {"history", *(name.lower() for name in used)}  # Excel keeps History for itself
    name = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", wanted)
    suffixes = chain([""], (f" ({number})" for number in count(2)))
    names = ((name[: 31 - len(suffix)].strip("' ") or "Sheet") + suffix for suffix in suffixes)
    return next(name for name in names if name.lower() not in taken)


def _add_sheet(workbook: Any, name: str, table: pl.DataFrame) -> None:
    sheet = workbook.add_worksheet(name)
    for place, column in enumerate(table.head(1000)):
        longest = max([len(column.name) + 2, *column.cast(pl.String).str.len_chars().drop_nulls()])
        sheet.set_column(place, place, min(longest + 2, 50))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, table.height, table.width - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    # The generic writer would take {=...} for an array formula, whatever the options say.
    sheet.add_write_handler(str, lambda worksheet, *cell: worksheet.write_string(*cell))
    sheet.write_row(0, 0, table.columns, workbook.add_format({"bold": True}))
    for number, row in enumerate(table.iter_rows(), 1):
        sheet.write_row(number, 0, row)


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

"""Files for spreadsheets, under the user's own column names."""

import logging
from pathlib import Path

import polars as pl
import xlsxwriter

from m5lgb.data.panel import Panel
from m5lgb.data.storage import atomic
from m5lgb.data.tables.future import future_table
from m5lgb.models.forecast import Forecast
from m5lgb.runs.forecast_table import quantile_columns, to_table

log = logging.getLogger(__name__)
XLSX_ROWS = 500_000  # about a minute to write; half of what a sheet can hold
_FORMULA = r"^('*[=+\-@\t\r])"  # one that has an apostrophe gets another, so that ids stay apart


def write_csv(table: pl.DataFrame, path: Path, panel: Panel | None = None) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    The byte-order mark makes Excel read accents. Given a synthetic `panel`, a column says so.
    """
    if panel is not None and panel.source.synthetic:
        table = table.with_columns(synthetic=True)
    safe = table.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'${1}"))
    safe.columns = pl.Series(table.columns).str.replace(_FORMULA, "'${1}").to_list()
    with atomic(path) as scratch:
        safe.write_csv(scratch, include_bom=True)


def write_xlsx(table: pl.DataFrame, path: Path) -> None:
    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    options |= {"default_date_format": "yyyy-mm-dd"}  # type: ignore[dict-item]
    with atomic(path) as scratch, scratch.open("wb") as file:
        workbook = xlsxwriter.Workbook(file, options)
        sheet = workbook.add_worksheet(path.stem)
        sheet.set_column(0, table.width - 1, 14)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, table.height, table.width - 1)
        # The generic writer would take {=...} for an array formula, whatever the options say.
        sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell))
        sheet.write_row(0, 0, table.columns, workbook.add_format({"bold": True}))
        for number, row in enumerate(table.iter_rows(), 1):
            sheet.write_row(number, 0, row)
        try:
            workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError, such as a full disk


def write_forecast(panel: Panel, forecast: Forecast, folder: Path) -> None:
    """forecast.csv, forecast.xlsx, and future.csv to fill in. M5 gets Kaggle's files instead."""
    source = panel.source
    if source.layout == "m5":
        return
    table = to_table(panel, forecast)
    names = {"date": source.date_column, "mean": source.units_column}
    names |= {name: f"{source.units_column}_{name}" for name in quantile_columns(table).values()}
    names = {old: new for old, new in names.items() if new not in table.columns}
    table = table.with_columns(pl.selectors.float().cast(pl.Float64).round(4)).rename(names)
    write_csv(table, folder / "forecast.csv", panel)
    if panel.prices or panel.known or panel.closed:
        write_csv(future_table(panel), folder / "future.csv", panel)
    if table.height <= XLSX_ROWS:
        write_xlsx(table, folder / "forecast.xlsx")
    else:
        log.info("No forecast.xlsx: %s rows are over its limit. Use forecast.csv.", table.height)

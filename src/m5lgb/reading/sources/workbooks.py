"""The sheets of a workbook, or the tables of a web page, as lines of fields."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any

import fastexcel
import polars as pl

from m5lgb.data.limits import require_memory
from m5lgb.errors import InputError
from m5lgb.reading.sheet import LINE, Reading

Sheets = dict[str, pl.DataFrame]  # by title: each row's line number, and its `fields`
_FAR_CORNER = re.compile(rb'dimension ref="\w+:([A-Z]{3}\d{3,}|[A-Z]+\d{6,})"')
_TYPED_THOUSANDS = re.compile(rb"\.\d{3}</t>")  # in a cell of text, where 1.500 may be 1500
_LEAST_XML = 2**23  # bytes, of a sheet that truly reaches such a corner
# A formula, other than a total, whose value is missing or is the 0 that XlsxWriter puts there.
_NO_VALUE = rb'<f>(?<!"str"><f>)(?!SUM\(|SUBTOTAL\()[^<]+</f>(</c>|<v ?/>|<v></v>%b)'


def workbook_sheets(content: bytes, name: str, reading: Reading) -> Sheets:
    """Return the sheets. fastexcel is many times as fast as openpyxl, but it cannot tell 20%
    from 0.2, as small tables need, and one stray cell costs it a whole rectangle of memory."""
    if content.startswith(b"PK") and (xml := _calculated_sheets(content, name)):
        reading.point_is_decimal &= not any(map(_TYPED_THOUSANDS.search, xml))
        is_sparse = any(len(one) < _LEAST_XML and _FAR_CORNER.search(one[:4096]) for one in xml)
        if reading.is_side or is_sparse:
            try:
                return _cell_by_cell(content, reading.is_side)
            except (LookupError, ValueError, TypeError, OSError) as error:
                raise InputError(f"{name} is damaged ({error}). Save it again.") from None
    book, sheets = fastexcel.read_excel(content), {}
    for title in book.sheet_names:
        sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        batch, failures = sheet.to_arrow_with_errors()
        errors = failures.errors if failures else []
        lines = [f"line {cell.position[0] + 1}" for cell in errors]
        if reading.is_side and any("(NA)" not in cell.detail for cell in errors):
            raise InputError(
                f"{name}#{title}, {', '.join(lines[:5])}: a formula failed. Correct it."
            )
        reading.name(f"Error cells in {name}#{title}", pl.Series(lines), "taken as empty")
        if sheet.width:
            fields = pl.DataFrame(batch).select(fields=pl.concat_list(pl.all().fill_null("")))
            sheets[title] = fields.with_row_index(LINE, 1)
    return sheets


def page_tables(page: str, name: str) -> Sheets:
    """Return the tables of HTML, which many systems export under the name .xls."""
    import pandas as pd  # here, since it is slow to import

    if re.search(r"<(\w+:)?Workbook[\s>]", page[:4096]):
        raise InputError(f"{name} is an XML spreadsheet. Open it, and save it as xlsx or CSV.")
    # Without header cells and with converters, pandas leaves every row as text.
    page = re.sub(r"(?i)<\?xml[^>]*>|</?thead[^>]*>", "", re.sub(r"(?i)(</?t)h\b", r"\1d", page))
    as_text = defaultdict[int, type](lambda: str)
    options = {"converters": as_text, "thousands": None, "keep_default_na": False}
    try:
        tables = pd.read_html(io.StringIO(page.replace("&nbsp;", " ")), flavor="lxml", **options)
    except (ValueError, SyntaxError):
        raise InputError(f"{name} is XML, or HTML with no table. Save it as xlsx or CSV.") from None
    rows = (enumerate(table.fillna("").to_numpy().tolist(), 1) for table in tables)
    # A title that spans the table is repeated in each of its cells.
    once = ({n: row[:1] if len(set(row)) == 1 else row for n, row in table} for table in rows)
    return {str(number): _records(table) for number, table in enumerate(once, 1)}


def _calculated_sheets(content: bytes, name: str) -> list[bytes]:
    """Return the XML of an xlsx file's sheets and texts. Formulas must have their values."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        members = [
            m for m in book.infolist() if re.match(r"xl/(worksheets/|shared).*xml$", m.filename)
        ]
        require_memory(
            2 * sum(m.file_size for m in members), f"Unpacked, {name}", "Save it as CSV."
        )
        xml = list(map(book.read, members))
        zero = b"|<v>0</v>" * bool(xml and b"fullCalcOnLoad" in book.read("xl/workbook.xml"))
    if any(b"<f>" in sheet and re.search(_NO_VALUE % zero, sheet) for sheet in xml):
        raise InputError(
            f"{name} has formulas with no stored value. Open it in a spreadsheet, and save it."
        )
    return xml


def _cell_by_cell(content: bytes, is_side: bool) -> Sheets:
    import openpyxl  # here, since it is slow to import

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # of styles and drawings that it would not save
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows = {n: [_shown(c, is_side) for c in row] for n, row in enumerate(sheet, 1) if row}
            sheets[sheet.title] = _records(rows)
    return sheets


def _shown(cell: Any, is_side: bool) -> str:
    """Return a cell as text. A failed formula is empty in the sales, and #N/A is so anywhere."""
    if cell.value is None or (cell.data_type == "e" and (cell.value == "#N/A" or not is_side)):
        return ""
    if cell.data_type != "n":
        return str(cell.value).strip()
    is_share = is_side and "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format)
    return f"{cell.value * 100:.12g}%" if is_share else str(cell.value).removesuffix(".0")


def _records(rows: dict[int, list[str]]) -> pl.DataFrame:
    filled = {line: row for line, row in rows.items() if any(row)}
    width = max(map(len, filled.values()), default=0)
    fields = [row + [""] * (width - len(row)) for row in filled.values()]
    schema = {LINE: pl.UInt32, "fields": pl.List(pl.String)}
    return pl.DataFrame([list(filled), fields], schema, orient="col")  # type: ignore[arg-type]

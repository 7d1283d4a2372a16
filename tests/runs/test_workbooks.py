from datetime import date, datetime

import openpyxl
import polars as pl
import pytest

from m5lgb.runs.exports import write_workbook

TEXTS = ["=1+1", "{=A1}", "007", "2020-01-01", "true", "http://example.com", " x ", "a <&> b"]


@pytest.mark.parametrize(
    "texts", [TEXTS, TEXTS * 700, ["<r>a</r>", "<r>&</r>"]], ids=["short", "long", "tags"]
)
def test_text_stays_text_and_a_date_is_a_date(texts, tmp_path):
    table = pl.DataFrame({"=A1": texts}).with_columns(day=date(2024, 2, 29), units=1.5)
    write_workbook([("a", table)], tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["a"]
    assert [cell.value for cell in sheet["A"]] == ["=A1", *texts]
    assert {(cell.data_type, cell.hyperlink) for cell in sheet["A"]} == {("s", None)}
    assert (sheet["B2"].value, sheet["B2"].number_format) == (datetime(2024, 2, 29), "yyyy-mm-dd")
    assert (sheet["C2"].value, sheet["C2"].number_format) == (1.5, "General")


def test_every_sheet_is_ready_to_filter_and_print_and_holds_what_a_cell_can(tmp_path):
    sheets = [("general", pl.DataFrame({"a": ["x" * 40_000]})), ("b", pl.DataFrame({"a": [1]}))]
    write_workbook(sheets, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert len(book["general"]["A2"].value) == 32_767
    assert [int(sheet.column_dimensions["A"].width) for sheet in book] == [50, 5]
    for sheet in book:
        assert (sheet.freeze_panes, sheet.auto_filter.ref, sheet["A1"].font.b) == ("A2", "A1:A2", 1)
        assert (sheet.page_setup.orientation, sheet.print_title_rows) == ("landscape", "$1:$1")

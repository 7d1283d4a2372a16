"""However a file was saved, it gives the same panel or a message that names the fix."""

import gzip
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from m5lgb import InputError, read
from support import MONDAY, UNTRACKED, command, forecast_of, sales_table

TABLE = sales_table(days=40, items=("äpple", "pear")).with_columns(pl.col("units") * 101)
TEXT = TABLE.write_csv()
POSITIONS = {"date": 1, "keys": [2, 3], "units": 4, "price": 5, "known": [6]}


def content(panel):
    """What a panel holds, whatever its columns are called."""
    grids = [panel.prices, *panel.known.values()]
    values = [panel.sales, *(grid.dense() for grid in grids if grid)]
    return panel.series.rows(), panel.first_date, [array.tolist() for array in values]


def read_text(text, encoding="utf-8", **settings):
    Path("sales.csv").write_bytes(text.encode(encoding))
    return read("sales.csv", **settings)


def test_plain_file_gives_its_values_and_says_what_it_took_each_column_for():
    panel = read_text(TEXT)
    own = TABLE.filter(store="north", item="pear")
    assert panel.series.row(0) == ("north", "pear")
    assert panel.sales[0].tolist() == own["units"].to_list()
    assert panel.known["promo"].dense(0, 40)[0].tolist() == own["promo"].to_list()
    assert "units: units; keys: store, item; price: price; known: promo" in panel.source.notes[0]


def _zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/sales.csv", TEXT)
        archive.writestr("__MACOSX/._sales.csv", b"\0\5")


def _folder(path):
    path.mkdir()
    TABLE[:50].write_csv(path / "a.csv")
    TABLE[50:90].select(reversed(TABLE.columns)).rename(str.upper).write_csv(path / "b.csv")
    TABLE[90:].write_parquet(path / "c.parquet")


def _titled_workbook(path):
    with xlsxwriter.Workbook(path) as book:
        TABLE.write_excel(book, "Sales", position="B4")
        book.get_worksheet_by_name("Sales").write(0, 0, "Weekly sales report")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s.tsv", lambda path: TABLE.write_csv(path, separator="\t")),
        ("s.csv.gz", lambda path: path.write_bytes(gzip.compress(TEXT.encode()))),
        ("s.zip", _zip),
        ("s[1].parquet", TABLE.write_parquet),
        ("s.xlsx", TABLE.write_excel),
        ("titled.xlsx", _titled_workbook),
        ("folder", _folder),
    ],
)
def test_every_container_gives_the_same_panel(name, write):
    write(Path(name))
    assert content(read(name)) == content(read(TABLE))


def test_files_with_other_columns_in_one_folder_are_refused():
    _folder(Path("folder"))
    TABLE.drop("promo").write_csv("folder/d.csv")
    with pytest.raises(InputError, match="d.csv has the columns"):
        read("folder")


def test_workbook_with_two_sheets_asks_which():
    with xlsxwriter.Workbook("two.xlsx") as book:
        TABLE.head(3).write_excel(book, "Old")
        TABLE.write_excel(book, "New")
    with pytest.raises(InputError, match="data.format.sheet"):
        read("two.xlsx")
    assert content(read("two.xlsx", format={"sheet": "New"})) == content(read(TABLE))


def _workbook(**sheets):
    with xlsxwriter.Workbook("book.xlsx") as book:
        book.add_worksheet("Read me").write_column(0, 0, ["Exported", "2024-03-01", "by Sales"])
        for title, table in sheets.items():
            table.write_excel(book, title)
    return "book.xlsx"


def test_the_only_sheet_with_sales_is_read_unasked():
    items = pl.DataFrame({"item": ["äpple", "pear"], "colour": ["red", "green"]})
    assert content(read(_workbook(Items=items, Sales=TABLE))) == content(read(TABLE))


def test_sheets_that_continue_one_table_are_read_as_one():
    by_date = TABLE.sort("date")
    assert content(read(_workbook(A=by_date[:81], B=by_date[81:]))) == content(read(TABLE))


def test_sheets_that_only_their_titles_tell_apart_are_asked_about():
    book = _workbook(**{s: TABLE.filter(store=s).drop("store") for s in ("north", "south")})
    with pytest.raises(InputError, match=r"data.format.sheet=\*"):
        read(book)
    panel = read(book, format={"sheet": "*"}, columns={"keys": ["sheet", "item"]})
    assert content(panel) == content(read(TABLE))


def test_orders_and_their_lines_on_two_sheets_are_told_to_join():
    table = TABLE.with_row_index("order")
    orders, lines = table.select("order", "date", "price"), table.select("order", "item", "units")
    with pytest.raises(InputError, match="join on 'order'"):
        read(_workbook(Orders=orders, Lines=lines))


@pytest.mark.parametrize("stored", [0, ""])
def test_formulas_that_were_never_worked_out_are_refused(stored):
    with xlsxwriter.Workbook("book.xlsx") as book:
        TABLE.write_excel(book, "Sales")
        book.get_worksheet_by_name("Sales").write_formula("D9", "=3+4", None, stored)
    with pytest.raises(InputError, match="no stored value. Open it in a spreadsheet"):
        read("book.xlsx")


def test_a_subfolder_with_tables_is_asked_about():
    Path("in/south").mkdir(parents=True)
    TABLE.filter(store="north").write_csv("in/north.csv")
    TABLE.filter(store="south").write_csv("in/south/sales.csv")
    with pytest.raises(InputError, match="subfolder 'south'"):
        read("in")
    assert content(read("in", format={"subfolders": True})) == content(read(TABLE))
    assert len(read("in", format={"skip_folders": ["south"]})) == 2


def test_rows_may_leave_out_their_empty_last_cells():
    header, *lines = TEXT.splitlines()
    lines[7] += ",late"
    assert content(read_text("\n".join([f"{header},note", *lines]))) == content(read(TABLE))


def test_till_lines_and_both_wide_layouts_give_the_long_panel():
    long = TABLE.filter(store="north").select("date", "item", "units")
    halves = [(time(9, 5), pl.col("units") - 1), (time(23, 59), pl.lit(1, pl.Int64))]
    till = pl.concat(long.with_columns(pl.col("date").dt.combine(at), units=n) for at, n in halves)
    dates_across = long.pivot("date", index="item").with_columns(Total=pl.lit(5))
    for table in (till, dates_across, long.pivot("item", index="date")):
        assert content(read_text(table.write_csv())) == content(read(long))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT, "utf-16-le"),
        (TEXT, "cp1252"),
        (TEXT.replace("\n", "\r\n"), "utf-8"),
        ("From:,2024-01-01,To:,2024-02-09,By:,Sales\n" + TEXT, "utf-8"),
        ("Sales report\nExported,2024-03-01\n\n" + TEXT, "utf-8"),
        ("Sales report,,,,,\n,,,,,\n" + TEXT, "utf-8"),
        (TEXT.replace("\n", "\n\n,,,,,\n"), "utf-8"),
        (TEXT.replace("date,store,item,units", " Date , STORE,Item ,Units"), "utf-8"),
        (TEXT.replace("\n", ",\n"), "utf-8"),
        (TABLE.write_csv(quote_style="always"), "utf-8"),
        ("sep=|\n" + TEXT.replace(",", "|"), "utf-8"),
    ],
    ids=lambda value: value[:12],
)
def test_encodings_line_ends_titles_and_padding_give_the_same_panel(text, encoding):
    assert content(read_text(text, encoding)) == content(read(TABLE))


def test_other_code_page_asks_for_its_name():
    text = TEXT.replace("äpple", "яблоко")
    with pytest.raises(InputError, match="data.format.encoding"):
        read_text(text, "cp1251")
    assert "яблоко" in read_text(text, "cp1251", format={"encoding": "cp1251"}).series["item"]


def test_file_with_no_header_takes_columns_by_position():
    text = TABLE.write_csv(include_header=False)
    with pytest.raises(InputError, match=r"column_4 \(\d+\)(.|\n)*data.columns.units="):
        read_text(text)
    assert content(read_text(text, columns=POSITIONS)) == content(read(TABLE))


def test_unclear_headers_show_the_columns_and_the_setting():
    renamed = TABLE.rename({"store": "Filiale", "item": "Ware"})
    with pytest.raises(InputError, match=r"data.columns.keys=\[Filiale,Ware\]"):
        read(renamed)
    assert content(read(renamed, columns={"keys": ["filiale", "Ware"]})) == content(read(TABLE))


@pytest.mark.parametrize(
    ("separator", "units", "price"),
    [
        (";", lambda n: f"{n:,}".replace(",", "."), lambda p: f"{p:.2f} €".replace(".", ",")),
        (",", lambda n: f"{n:,}", lambda p: f"${p:.2f}"),
        (";", lambda n: f"{n:,}".replace(",", "\xa0"), lambda p: f"EUR {p}".replace(".", ",")),
        ("\t", lambda n: f"{n:,}".replace(",", "'"), lambda p: f"CHF {p}"),
    ],
)
def test_locales_numbers_give_the_same_panel(separator, units, price):
    table = TABLE.with_columns(
        units=pl.Series(map(units, TABLE["units"])), price=pl.Series(map(price, TABLE["price"]))
    )
    assert content(read_text(table.write_csv(separator=separator))) == content(read(TABLE))


def test_comma_that_could_be_either_names_the_column_and_the_setting():
    text = "date;item;qty\n2024-01-01;a;1,000\n2024-01-02;a;2,000\n"
    with pytest.raises(InputError, match="(?s)line 2.*'qty'.*data.format.decimal"):
        read_text(text)
    assert read_text(text, format={"decimal": "comma"}).sales.tolist() == [[1, 2]]
    assert read_text(text, format={"decimal": "point"}).sales.tolist() == [[1000, 2000]]


@pytest.mark.parametrize(
    "pattern",
    [
        *(
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%Y%m%d",
            "%Y/%m/%d",
            "%y/%m/%d",
            "%d-%b-%y",
            "%B %d, %Y",
        ),
        *("%a, %d %b %Y", "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 1:00 PM", "excel"),
    ],
)
def test_every_way_to_write_a_date_gives_the_same_panel(pattern):
    serial = (pl.col("date") - date(1899, 12, 30)).dt.total_days()
    table = TABLE.with_columns(
        serial if pattern == "excel" else pl.col("date").dt.strftime(pattern)
    )
    assert content(read_text(table.write_csv())) == content(read(TABLE))


def test_dates_that_never_settle_day_against_month_name_the_setting():
    text = "date,units\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n"
    with pytest.raises(InputError, match="data.format.dates=day_first"):
        read_text(text)
    assert read_text(text, format={"dates": "day_first"}).first_date == date(2024, 2, 1)
    assert read_text(text, format={"dates": "month_first"}).frequency == "monthly"


@pytest.mark.parametrize(
    "line",
    [
        "2024-01-03,north,pear",
        "2024-01-03,north,pear,1,2.5,0,extra",
        "2024-02-31,north,pear,1,2.5,0",
        "2024-01-03,north,pear,many,2.5,0",
        '2024-01-03,"north",pear,1',
    ],
)
def test_broken_line_is_located_and_skipped_only_on_request(line):
    lines = TEXT.splitlines()
    text = "\n".join([*lines[:4], "", line, *lines[4:]])
    with pytest.raises(InputError, match="(?s)sales.csv, line 6.*broken_lines"):
        read_text(text)
    panel = read_text(text, format={"skip_broken": True})
    assert content(panel) == content(read(TABLE))
    assert "a broken line (sales.csv line 6): 1 row" in panel.source.notes[-1]


def test_quote_that_never_closes_does_not_swallow_rows():
    with pytest.raises(InputError, match="line 2: a quote is never closed"):
        read_text(TEXT.replace("north", '"north', 1))


def test_awkward_ids_stay_exact_in_parquet_and_harmless_in_spreadsheets():
    items = ["007", "7", "NA", "M&S", "a_b", "a", "crème", "=1+1", "{=1+1}", "<b>"]
    sales_table(days=30, items=items, stores=("c", "b_c")).write_csv("ids.csv")
    command(
        "train", "data.path=ids.csv", "model=benchmark/naive", "cv.folds=0", "output=o", UNTRACKED
    )
    series = forecast_of("o").select("item", "store").drop_nulls().unique()
    assert sorted(series.rows()) == sorted(
        (item, store) for item in items for store in ("c", "b_c")
    )
    assert "'=1+1" in pl.read_csv("o/forecast.csv", infer_schema=False)["item"]
    with zipfile.ZipFile("o/forecast.xlsx") as book:
        assert b"<f" not in book.read("xl/worksheets/sheet1.xml")
    assert set(pl.read_excel("o/forecast.xlsx")["item"].drop_nulls()) == set(items)
    assert read("ids.csv", future="o/future.csv").fingerprint == read("ids.csv").fingerprint


def test_awkward_paths_and_headers_need_no_hydra_quoting():
    name, output = "ventes été [a=1, b] ${x}.csv", "out (é), [1]"
    TABLE.rename({"units": "Menge (Stück)", "item": "level"}).write_csv(name)
    columns = ["data.columns.units=Menge (Stück)", "data.columns.keys=[store,level]"]
    quick = ["model=benchmark/naive", "cv.folds=0", UNTRACKED]
    command("train", f"data.path={name}", *columns, *quick, f"output={output}")
    assert "Menge (Stück)" in pl.read_csv(Path(output, "forecast.csv"), glob=False).columns


ROWS = st.lists(
    st.tuples(
        st.integers(0, 20),
        st.sampled_from(["a", "A", "0", "00", "x,y", 'say "hi"', "é;", "null"]),
        st.integers(-3, 2000),
    ),
    max_size=40,
)


@given(ROWS, st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_any_till_lines_are_netted_by_item_and_day(rows, separator, encoding):
    rows = [(0, "a", 1), (1, "a", 1), *rows]
    start = datetime.combine(MONDAY, time(12))
    dated = [(start + timedelta(day), item, units) for day, item, units in rows]
    table = pl.DataFrame(dated, ["date", "item", "qty"], orient="row")
    panel = read_text(
        table.write_csv(separator=separator),
        encoding,
        format={"repeats": "sum", "copies": "sum"},
        counted={"item": ["*"]},
    )
    expected = np.zeros(panel.sales.shape)
    for day, item, units in rows:
        expected[panel.series["item"].index_of(item), day] += units
    np.testing.assert_array_equal(panel.sales, np.maximum(expected, 0))


def test_file_saved_twice_in_a_folder_is_refused():
    Path("folder").mkdir()
    for name in ("sales.csv", "sales (1).csv"):
        TABLE.write_csv(Path("folder", name))
    with pytest.raises(InputError, match="would count twice"):
        read("folder")


def test_point_in_a_tab_separated_file_could_be_thousands():
    with pytest.raises(InputError, match="data.format.decimal"):
        read_text("date\tunits\n2024-01-01\t980\n2024-01-02\t1.250\n")


def test_point_in_a_workbooks_text_could_be_thousands_but_not_in_its_numbers():
    sales = pl.DataFrame({"date": [MONDAY, MONDAY + timedelta(1)], "units": [980.0, 1.255]})
    assert read(_workbook(Sales=sales)).sales[0, 1] == pytest.approx(1.255)
    with pytest.raises(InputError, match="data.format.decimal"):
        read(_workbook(Sales=sales.with_columns(units=pl.lit("1.255"))))


def test_packed_weeks_are_told_from_packed_months():
    weeks = "week,units\n" + "".join(f"2024{week:02},1\n" for week in range(1, 30))
    assert (read_text(weeks).frequency, read_text(weeks).first_date) == ("weekly", MONDAY)


def test_sales_files_format_is_not_forced_on_the_runs_future_file():
    table = TABLE.with_columns(pl.col("date").dt.strftime("%d|%m|%Y 09:30"), price=pl.lit("1,299"))
    Path("s.csv").write_bytes(
        table.write_csv(separator=";").replace("north", "юг").encode("cp1251", "ignore")
    )
    form = {"dates": "%d|%m|%Y", "decimal": "comma", "encoding": "cp1251"}
    settings = [f"data.format.{name}={value}" for name, value in form.items()]
    command(
        "train",
        "data.path=s.csv",
        *settings,
        "model=benchmark/naive",
        "cv.folds=0",
        "output=o",
        UNTRACKED,
    )
    assert (
        read("s.csv", format=form, future="o/future.csv").fingerprint
        == read("s.csv", format=form).fingerprint
    )


def test_nested_columns_of_a_frame_are_passed_over():
    nested = TABLE.rename({"date": "when"}).with_columns(promo_codes=pl.lit(["a"]))
    assert content(read(nested)) == content(read(TABLE))


def test_ids_that_only_look_alike_stay_apart_and_are_counted():
    panel = read(sales_table(days=9, items=("crème", "cre\u0300me", "CRÈME", "crème.")))
    assert panel.series["item"].n_unique() == 3
    assert any(note.endswith("kept apart: 2") for note in panel.source.notes)
    assert any("in two ways" in note for note in panel.source.notes)

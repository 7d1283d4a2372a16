"""Plans, events, attributes, positions, deliveries and overrides, as people write them."""

import shlex
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import m5lgb
from m5lgb import InputError
from m5lgb.inventory.positions import Positions
from m5lgb.planning.override_table import read_overrides
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.calendar import country_events, with_events
from support import (
    UNTRACKED,
    Format,
    Question,
    command,
    opened,
    sales_table,
)

SALES = sales_table(days=28, items=("bun", "tart"), stores=("east", "west"))  # to 28 January
DAY = "2024-01-30"  # the second of the horizon
EAST_TART, TARTS = {"east tart": [1]}, {"east tart": [1], "west tart": [1]}


def written(text, name="side.csv"):
    Path(name).write_text(text.replace(" / ", "\n") + "\n")
    return Path(name)


def workbook(name, **sheets):
    """A float is shown in per cent, and a text that starts with # is a formula's error."""
    with xlsxwriter.Workbook(name) as book:
        percent = book.add_format({"num_format": "0%"})
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for y, x, cell in ((y, x, c) for y, row in enumerate(rows) for x, c in enumerate(row)):
                if str(cell).startswith("#"):
                    sheet.write_formula(y, x, "=1/0", None, cell)
                else:
                    sheet.write(y, x, cell, percent if isinstance(cell, float) else None)
    return Path(name)


def read(sales=SALES, **settings):
    return m5lgb.read(sales, horizon=5, **settings)


def names(panel):
    return [" ".join(row) for row in panel.series.select(panel.keys).rows()]


def promoted(panel):
    plans = zip(names(panel), panel.known["promo"].dense(panel.periods), strict=True)
    return {name: np.flatnonzero(days).tolist() for name, days in plans if days.any()}


def positions(table, column="on_hand", deliveries=None):
    table = written(table) if isinstance(table, str) else table
    reading = Reading(Format()).for_side_tables()
    return Positions.read(read(), reading, table, deliveries).given[column].to_list()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"date,sku,product name,promo / {DAY},tart,Lemon tart,1", TARTS),
        (f"date,sku,product name,promo / {DAY},881,tart,1", TARTS),
        (f"date,stores,Item description,promo / {DAY},east,tart,1", EAST_TART),
        (f"date,where,what,promo / {DAY},East,tart,1", EAST_TART),
        (f"date,item,promo,note / {DAY},tart,1,east", TARTS),
        (f"date,item,promo,approved / {DAY},tart,1,2024-01-02", TARTS),
        (f"start,end,item,promo / {DAY},-,tart,1", TARTS),
        (f"date,item,promo / {DAY},tart,1 / Total,,1", TARTS),
        (f"start,end,item,promo / {DAY},{DAY},tart,1 / ,,Grand total,1", TARTS),
        (f"date,store,item,promo / {DAY},,tart,1 / {DAY},east,bun,1", TARTS | {"east bun": [1]}),
        (f"date,store,item,promo / {DAY},All,tart,1 / {DAY},west,tart,0", EAST_TART),
        (f"date,store,item,promo / {DAY},east,bun,0 / {DAY},East,tart,1", EAST_TART),
        *((f"date,store,item,promo / {DAY},{w},tart,1", TARTS) for w in ("All stores", "*", "-")),
        *(
            (f"start,{end},store,item,promo / {DAY},2024-02-01,east,bun,1", {"east bun": [1, 2, 3]})
            for end in ("finish", "Stop date", "Offer ends")
        ),
    ],
)
def test_plan_reaches_the_series_and_days_that_it_names(text, expected):
    panel = read(future=written(text))
    assert (promoted(panel), len(panel)) == (expected, 4)


def test_new_item_and_event_are_one_however_they_are_stored():
    spellings = ("cr\u00eape", "cre\u0302pe")
    table = pl.DataFrame({"date": [DAY, "2024-01-31"], "name": spellings})
    plan = table.select("date", item="name", store=pl.lit("East."), promo=1)
    panel = read(future=plan, events=table)
    assert (list(promoted(panel).values()), panel.events["name"].n_unique()) == ([[1, 2]], 1)
    assert len(panel) == 5


def test_store_that_is_named_all_is_only_itself():
    sales = SALES.with_columns(pl.col("store").replace("east", "All"))
    plan = written(f"date,store,item,promo / {DAY},all,tart,1")
    assert promoted(read(sales, future=plan)) == {"All tart": [1]}


def test_plan_may_name_a_category_or_a_new_item_for_all_stores():
    kinds = written("item,category / bun,bread / tart,cake", "kinds.csv")
    plan = written(f"date,category,promo / {DAY},Cake,1")
    assert promoted(read(future=plan, attributes=[kinds])) == TARTS
    plan = written(f"date,store,item,promo / {DAY},All,pie,1")
    assert promoted(read(future=plan)) == {"east pie": [1], "west pie": [1]}


@pytest.mark.parametrize(
    ("text", "said", "mended", "expected"),
    [
        (f"date,item,promo / {DAY},tart,15%", "1 or 0", ("15%", "1"), TARTS),
        (f"date,item,promo / {DAY},Total,1", "is a total", ("Total", "tart"), TARTS),
        (f"date,item,promo / {DAY},#REF!,1", "formula's error", ("#REF!", "tart"), TARTS),
        (
            f"date,store,item,promo / {DAY},east,bun,0 / {DAY},,tart,1",
            "Write All or the name",
            (",,", ",All,"),
            TARTS,
        ),
        (
            f"date,Item description,promo / {DAY},Lemon tart,1",
            "not used: Item description",
            (f"Item description,promo / {DAY},Lemon ", f"item,promo / {DAY},"),
            TARTS,
        ),
        (
            f"date,over by,store,item,promo / {DAY},2024-01-31,east,tart,1",
            "not used: over by",
            ("over by", "end"),
            {"east tart": [1, 2]},
        ),
    ],
)
def test_plan_that_could_be_misread_is_refused_until_mended(text, said, mended, expected):
    with pytest.raises(InputError, match=said):
        read(future=written(text))
    assert promoted(read(future=written(text.replace(*mended)))) == expected


@pytest.mark.parametrize(("header", "cell"), [("Region", "coast"), ("days", "3")])
def test_column_that_is_confirmed_to_be_of_no_use_is_passed_over(header, cell):
    plan = written(f"date,item,promo,{header} / {DAY},tart,1,{cell}")
    with pytest.raises(Question) as asked:
        read(future=plan)
    SALES.write_csv("s.csv")
    job = ["data.path=s.csv", f"data.future={plan}", "model=benchmark/naive", "cv.folds=0"]
    command("train", *job, *shlex.split(asked.value.choices[0].typed), "output=o", UNTRACKED)
    assert promoted(opened("o").panel) == TARTS


@pytest.mark.parametrize(("past", "planned"), [(0.1, 0.25), (10, 25)])
def test_percentage_in_a_plan_takes_the_scale_of_the_sales(past, planned):
    sales = SALES.with_columns(cut=pl.col("promo") * past)
    book = workbook("plan.xlsx", Plan=[["date", "cut"], [DAY, 0.25]])
    for plan in (written(f"date,cut / {DAY},25%"), book):
        panel = read(sales, future=plan, columns={"known": ["cut"]})
        assert panel.known["cut"].dense(panel.periods)[0, 1] == planned


def test_price_with_a_blank_end_among_spans_is_asked_about():
    plan = written(f"start,end,item,price / {DAY},,bun,3 / 2024-02-01,2024-02-01,bun,2")
    with pytest.raises(Question, match="a price has a blank end"):
        read(future=plan)
    expected = {"onward": [1.25, 3, 3, 2, 3], "one_day": [1.25, 3, 1.25, 2, 1.25]}
    for meaning, prices in expected.items():
        panel = read(future=plan, format={"blank_end": meaning})
        assert panel.prices.dense(panel.periods)[0].tolist() == prices


def test_each_table_names_its_own_sheet():
    plan = [["date", "item", "promo"], [DAY, "tart", 1]]
    sales = [SALES.columns, *SALES.cast(pl.String).rows()]
    workbook("book.xlsx", Sales=sales, Other=[["x"], [1]])
    workbook("plan.xlsx", Other=[["x", "y"], [1, 2]], Plan=plan)
    workbook("noted.xlsx", Notes=[["x"], [1]], Plan=plan)
    assert promoted(read("book.xlsx", format={"sheet": "Sales"}, future="noted.xlsx")) == TARTS
    workbook("only#1.xlsx", Any=plan)
    with pytest.raises(InputError, match=r"plan\.xlsx#SHEET"):
        read("book.xlsx", format={"sheet": "Sales"}, future="plan.xlsx")
    assert promoted(read("book.xlsx", format={"sheet": "Sales"}, future="only#1.xlsx")) == TARTS
    job = ["data.path=book.xlsx", "data.format.sheet=Sales", "data.future=plan.xlsx#Plan"]
    command("train", *job, "model=benchmark/naive", "cv.folds=0", "output=o", UNTRACKED)
    assert promoted(opened("o").panel) == TARTS


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("Subject,Start Date,All Day Event,Description / Regatta,01/30/2024,True,Boats", [30]),
        (f"name,start,finish / Regatta,{DAY},2024-01-31", [30, 31]),
    ],
)
def test_event_has_its_name_and_days(text, days):
    panel = read(events=written(text))
    assert panel.events.rows() == [(date(2024, 1, day), "Regatta", "Event") for day in days]


@pytest.mark.parametrize("store", ["store", "store name"])
def test_store_of_an_event_is_asked_about(store):
    events = written(f"date,{store},description / {DAY},east,Regatta")
    with pytest.raises(Question, match=f"not used: {store}"):
        read(events=events)
    assert read(events=events, format={"unused": [store]}).events["name"].to_list() == ["Regatta"]


def test_attributes_take_dashes_and_all_as_other_tables_do():
    table = written("store,item,shelf / All,bun,low / west,Bun,top / east,tart,- / west,tart,#N/A")
    assert read(attributes=[table]).series["shelf"].to_list() == [
        *("low", "(unknown)", "top", "(unknown)")
    ]


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("store,item,on_hand / east,bun,2 / East,tart,9", "on_hand", [2, 9, 0, 0]),
        ("store,item,Qty on hand / east,tart,9", "on_hand", [0, 9, 0, 0]),
        ("store,item,Stock (units) / east,tart,9", "on_hand", [0, 9, 0, 0]),
        ("store,item,stock / east,bun,1 / ,tart,2 / west,bun,3 / ,tart,4", "on_hand", [1, 2, 3, 4]),
        ("store,item,stock / east,bun,1 / west,bun,3 / ,bun,4 / ,,4", "on_hand", [1, 0, 3, 0]),
        (f"store,item,on_order,due / east,bun,5,{DAY} / west,bun,-,-", "on_order", [5, 0, 0, 0]),
        ("store,item,Bin,stock / east,bun,A1,25 / east,bun,B4,25", "on_hand", [50, 0, 0, 0]),
        ("store,item,Shelf,stock / east,bun,1,5 / east,bun,2,#N/A", "stock_known", [False] * 4),
        ("item,Lead time (days) / bun,3", "lead_time", [3, None, 3, None]),
        ("item,Lead time (weeks) / bun,2", "lead_time", [14, None, 14, None]),
        ("store,item,lead_time / All,All,2 / west,tart,4", "lead_time", [2, 2, 2, 4]),
        ("store,holding cost / east,25%", "holding_cost", [0.25, 0.25, None, None]),
        ("store,Holding cost (%) / east,25", "holding_cost", [0.25, 0.25, None, None]),
    ],
)
def test_positions_are_read_as_they_were_meant(text, column, expected):
    assert positions(text, column) == expected


@pytest.mark.parametrize(
    ("text", "said", "mended"),
    [
        ("store,item,Free stock,moq / east,bun,7,1", "name it on_hand", ("Free stock", "on_hand")),
        ("store,item,Left,on_order / east,bun,7,1", "name it on_hand", ("Left", "on_hand")),
        ("store,item,stock,In transit / east,bun,7,1", "on_order", ("In transit", "on_order")),
        ("store,item,bin,stock / east,bun,A,3 / east,bun,a,4", "add them up", (",a,", ",B,")),
        ("store,item,bin,stock / east,bun,A,3 / east,bun,Total,4", "total", ("Total", "B")),
        ("store,item,Pallet,stock / east,bun,9,7", "not used", ("Pallet", "Note")),
        ("store,item,on_hand / All,bun,7", "no single series", ("All", "east")),
        ("store,item,on_hand / east,bun,7%", "per cent", ("%", "")),
    ],
)
def test_positions_that_could_be_misread_are_refused_until_mended(text, said, mended):
    with pytest.raises(InputError, match=said):
        positions(text)
    assert positions(text.replace(*mended)) == [7, 0, 0, 0]


def test_deliveries_may_name_a_store_only_where_it_changes():
    orders = written(f"store,item,date,qty / west,bun,{DAY},5 / ,tart,{DAY},6")
    assert positions(None, "on_order", orders) == [0, 0, 5, 6]


def test_workbook_cells_mean_what_they_show():
    book = workbook("a.xlsx", A=[["store", "item", "on_hand"], ["east", "bun", "#DIV/0!"]])
    with pytest.raises(InputError, match=r"line 2: '#DIV/0!' in the column 'on_hand'"):
        positions(book)
    book = workbook("b.xlsx", A=[["item", "holding_cost"], ["bun", 0.25]])
    assert positions(book, "holding_cost")[0] == 0.25
    with pytest.raises(InputError, match="per cent"):
        read_overrides(workbook("c.xlsx", A=[["item", "factor"], ["bun", 0.2]]), read(), Format())


@pytest.mark.parametrize(
    ("country", "name", "days"),
    [
        ("FR", "Mother's Day", [date(2023, 6, 4)]),
        ("SE", "Mother's Day", [date(2023, 5, 28)]),
        ("PA", "Mother's Day", [date(2023, 12, 8)]),
        ("NP", "Mother's Day", []),
    ],
)
def test_retail_day_is_given_only_where_its_date_is_known(country, name, days):
    events = read(country=country).events.filter(pl.col("date").dt.year() == 2023, name=name)
    assert events["date"].to_list() == days


@pytest.mark.parametrize("country", ["ER", "ET"])
def test_orthodox_country_has_no_western_easter(country):
    assert (
        date(2024, 3, 31) not in read(country=country).events.filter(name="Easter Sunday")["date"]
    )


def test_stored_retail_days_keep_their_dates():
    panel = read(country="FR")
    moved = pl.col("date").replace(date(2023, 6, 4), date(2023, 5, 28))
    stored = replace(panel, events=panel.events.with_columns(moved))
    assert date(2023, 6, 4) not in with_events(stored, country_events(stored, "FR")).events["date"]

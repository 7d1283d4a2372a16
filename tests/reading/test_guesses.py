"""A guess that changes the sales needs proof. Without it the reader asks, and its choices work."""

import shlex
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import m5lgb
from m5lgb.cli.arguments import parse
from m5lgb.cli.compose import compose
from support import MONDAY, Question

DAYS = [MONDAY + timedelta(day) for day in range(21)]
UNITS = np.random.default_rng(0).integers(1, 10, (5, len(DAYS)))
A, B, C, D, _ = UNITS


def long(**series):
    rows = [
        (day, name, int(units[n])) for n, day in enumerate(DAYS) for name, units in series.items()
    ]
    return pl.DataFrame(rows, ["date", "item", "units"], orient="row")


def written(*lines):
    Path("sales.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    return "sales.csv"


def outcome(table, /, **settings):
    """The number of series and the units, once the ledger is seen to agree."""
    panel = m5lgb.read(table, **settings)
    counted = (line for line in panel.source.reading["ledger"] if "dropped" not in line["reason"])
    assert sum(line["units"] for line in counted) == pytest.approx(np.nansum(panel.sales))
    return len(panel), np.nansum(panel.sales)


def outcomes_of_choices(table, **settings):
    """Each as it is typed in a shell."""
    with pytest.raises(Question) as asked:
        m5lgb.read(table, **settings)
    typed = (compose("inspect", parse(shlex.split(c.typed)))["data"] for c in asked.value.choices)
    return [outcome(table, **data | settings) for data in typed]


def test_item_called_total_is_asked_about_and_a_true_total_is_dropped():
    assert outcomes_of_choices(long(a=A, Total=B, c=C)) == [
        (3, (A + B + C).sum()),
        (2, (A + C).sum()),
    ]
    assert outcome(long(a=A, Total=B, c=C, Sum=A + B + C), format={"totals": "sums"})[0] == 3
    assert outcome(long(a=A, c=C, Total=A + C)) == (2, (A + C).sum())


def test_total_of_more_than_the_export_holds_is_proposed_as_one():
    table = long(a=A, c=C, Total=A + C + B // 2)
    assert [count for count, _ in outcomes_of_choices(table)] == [2, 3]


def test_sum_of_only_some_series_is_asked_about_unless_it_is_named_as_one():
    choices = outcomes_of_choices(long(tea=A, coffee=B, lid=A + B, bun=C, pie=D))
    assert [count for count, _ in choices] == [5, 4]
    assert outcome(long(TotalUK=B + D, a=A, b=B, c=C, d=D))[0] == 4


def test_sums_that_chance_could_give_are_kept():
    steady = np.ones(len(DAYS))
    assert outcome(long(a=2 * steady, b=2 * steady, c=3 * steady, d=7 * steady, e=A))[0] == 5
    once = np.arange(len(DAYS)) == 3
    assert outcome(long(a=once, b=once, **{"Total care": 2 * once}, c=C, d=D))[0] == 5


def test_blank_cells_of_a_clean_table_stay_blank():
    lines = [line for day in DAYS for line in ([day, "a", 3, 1.5, 1, "x"], [day, "b", *[""] * 4])]
    panel = m5lgb.read(written(["date", "item", "units", "price", "promo", "note"], *lines))
    assert np.isnan(panel.prices.dense()[1]).all()
    assert np.nansum(panel.sales) == 3 * len(DAYS)


def test_blank_category_is_unknown_unless_the_user_says_that_it_is_merged():
    table = long(a=A, b=B, c=C, d=D)
    category = table["item"].replace_strict({"a": "Fruit", "c": "Veg"}, default=None)
    table = table.insert_column(1, category.alias("category"))
    assert m5lgb.read(table).series["category"][1] == "(unknown)"
    assert m5lgb.read(table, format={"fill": "labels"}).series["category"][1] == "Fruit"


def test_later_lines_of_an_order_share_its_date_and_status():
    lines = [["Order", "Date", "Status", "Product", "Quantity"]]
    for number, day in enumerate(DAYS):
        lines.append([f"S{number}", day, "Cancelled" if number == 5 else "Done", "mug", 2])
        lines += [["", "", "", "cap", 1]] * (number in (5, 9))
    assert outcomes_of_choices(written(*lines)) == [(2, 41), (2, 44)]


def test_report_grouped_by_item_is_read_without_its_headings_and_totals():
    lines = [["Item", "Date", "Qty"]]
    for name, units in {"mug": A, "cap": B}.items():
        sales = [["", day, sold] for day, sold in zip(DAYS, units, strict=True)]
        lines += [[name, "", ""], *sales, [f"Total - {name}", "", units.sum()]]
    assert outcome(written(*lines)) == (2, (A + B).sum())


def test_line_that_sums_an_orders_items_is_dropped():
    lines = [["Order", "Date", "SKU", "Qty"]]
    for number, day in enumerate(DAYS):
        lines += [[number, day, "", 3], [number, day, "mug", 1], [number, day, "cap", 2]]
    assert outcome(written(*lines)) == (2, 63)


def test_price_that_is_higher_on_busy_days_is_no_line_total():
    busy = np.arange(len(DAYS)) % 7 > 4
    table = long(room=np.where(busy, 180, 100) + A).with_columns(price=np.where(busy, 160, 90))
    assert set(m5lgb.read(table).prices.dense()[0]) == {90, 160}


def test_words_for_measures_in_names_prove_nothing():
    assert outcome(long(**{"Volume spray": A, "Value spray": B}))[0] == 2
    both = pl.concat([long(a=A).with_columns(kind=pl.lit(kind)) for kind in ("Units", "Revenue")])
    with pytest.raises(Question, match="Revenue, Units") as asked:
        m5lgb.read(both)
    assert asked.value.sales.sales.sum() == A.sum()
    assert outcome(both, keep={"kind": ["Units"]}) == (1, A.sum())


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("status", "wc-completed", "wc-failed"),
        ("type", "Order", "Adjustment"),
        ("Type", "Invoice", "Sales Order"),
    ],
)
def test_rows_that_are_no_sales_are_asked_about(header, good, bad):
    kinds = {good: long(a=A, b=B), bad: long(a=C).head(4)}
    table = pl.concat(rows.with_columns(pl.lit(kind).alias(header)) for kind, rows in kinds.items())
    assert outcomes_of_choices(table, columns={"keys": ["item"]}) == [
        (2, (A + B).sum()),
        (2, table["units"].sum()),
    ]


def test_column_that_explains_repeated_rows_is_asked_about():
    table = pl.concat(long(a=A, b=B).with_columns(type=pl.lit(kind)) for kind in ("bio", "plain"))
    assert [count for count, _ in outcomes_of_choices(table)] == [4, 2]


def test_number_of_an_orders_line_is_no_item():
    names = np.array(["mug", "cap", "tee", "pen"])
    lines = [[day, n + 1, names[(at + n) % 4], 1] for at, day in enumerate(DAYS) for n in range(2)]
    assert outcome(written(["Date", "Item #", "Item Name", "Qty"], *lines)) == (4, 42)


def test_till_with_a_row_for_each_unit_is_offered_a_setting():
    table = long(a=A, b=B).select(pl.exclude("units").repeat_by("units").explode())
    assert outcomes_of_choices(table) == [(2, (A + B).sum())]


def test_second_table_under_the_first_is_asked_about():
    first, second = ([["", *DAYS], ["a", *A * n], ["b", *B * n]] for n in (1, 100))
    path = written(*first, ["COST", *[""] * len(DAYS)], *second)
    assert outcomes_of_choices(path) == [(2, (A + B).sum()), (2, 101 * (A + B).sum())]


def test_only_the_units_are_read_from_several_measures_under_each_date():
    dates, measures = [c for day in DAYS for c in (day, "")], ["Qty", "Amount"] * len(DAYS)
    rows = ([name, *np.c_[units, 9 * units].ravel()] for name, units in {"a": A, "b": B}.items())
    assert outcome(written(["", *dates], ["", *measures], *rows)) == (2, (A + B).sum())


@pytest.mark.parametrize(
    "head",
    [
        [["From", DAYS[0], "To", DAYS[-1]], ["date", "item", "units", "note"]],
        [["Date:", "Item:", "Units:", "Note:"]],
    ],
)
def test_header_is_told_from_a_title(head):
    assert outcome(written(*head, *([*row, "x"] for row in long(a=A, b=B).rows())))[0] == 2


def test_parts_of_the_date_beside_series_are_no_series():
    table = pl.DataFrame(
        {"date": DAYS, "Shop": A, "Online": B, "Trade": C, "Year": 2024, "Month": 1}
    )
    assert outcome(table) == (3, (A + B + C).sum())


def test_item_numbers_that_look_like_dates_stay_items():
    assert outcome(written(["sku", *DAYS], [20010101, *A], [20010102, *B])) == (2, (A + B).sum())


def test_store_that_is_missing_from_the_last_week_is_reported():
    table = pl.concat(long(a=A + 9).with_columns(store=pl.lit(name)) for name in "ns")
    earlier = table.with_columns(pl.col("date") - timedelta(21))
    table = pl.concat(
        [earlier, table.filter((pl.col("store") == "n") | (pl.col("date") < DAYS[14]))]
    )
    panel = m5lgb.read(table)
    assert any(f"(s, {DAYS[14]} to" in note for note in panel.source.notes)
    assert np.isnan(panel.sales[1, -7:]).all()


WORDS = (
    "Total,TOTAL,Sum,Subtotal,All,Gesamt,Units,Revenue,Volume,Stock,Cancelled,Return,Storno,Date"
)
NAMES = st.lists(
    st.sampled_from([*WORDS.split(","), "a", "b"]), min_size=1, max_size=4, unique=True
)


@given(NAMES, NAMES, st.integers(0, 99), st.sampled_from([0, 0.2, 0.6]))
def test_clean_table_with_any_names_and_blanks_is_read_exactly_or_asked_about(
    items, stores, seed, blank
):
    rng = np.random.default_rng(seed)
    cells = [(day, store, item) for day in DAYS for store in stores for item in items]
    table = pl.DataFrame(cells, ["date", "store", "item"], orient="row").with_columns(
        pl.Series(name, values).scatter(np.flatnonzero(rng.random(len(cells)) < blank), None)
        for name, values in {
            "units": rng.poisson(5, len(cells)),
            "price": np.full(len(cells), 2.5),
            "promo": rng.integers(0, 2, len(cells)),
            "note": ["x"] * len(cells),
        }.items()
    )
    table.write_csv("sales.csv")
    try:
        result = outcome("sales.csv")
    except Question:
        result = outcome("sales.csv", counted={"item": ["*"], "store": ["*"], "note": ["*"]})
    assert result == (len(items) * len(stores), table["units"].sum())


@given(
    st.integers(0, 99), st.sampled_from(["daily", "weekly"]), st.sampled_from(["unknown", "zero"])
)
def test_ledger_adds_up_to_the_file(seed, frequency, empty):
    rng, count = np.random.default_rng(seed), 300
    table = pl.DataFrame(
        {
            "date": [str(MONDAY + timedelta(int(day))) for day in rng.integers(0, 33, count)],
            "item": rng.choice(["a", "b", "c"], count),
            "units": pl.Series(rng.integers(-3, 9, count)).scatter(rng.integers(0, count, 5), None),
            "status": rng.choice(["paid", "void"], count, p=[0.9, 0.1]),
            "in_stock": rng.random(count) < 0.95,
        }
    )
    table[7, "date"] = "soon"
    settings = {"drop": {"status": ["void"]}, "format": {"skip_broken": True, "repeats": "sum"}}
    panel = m5lgb.read(table, frequency=frequency, empty=empty, **settings)
    ledger = pl.DataFrame(panel.source.reading["ledger"])
    assert (ledger["rows"].sum(), ledger["units"].sum()) == (count, table["units"].sum())


def test_accent_written_in_two_ways_is_one_id():
    sales = long(**{"caf\u00e9": A, "tea": B}).with_row_index()
    other = pl.col("item").replace({"caf\u00e9": "cafe\u0301"})
    mixed = sales.with_columns(pl.when(pl.col("index") < 4).then(other).otherwise("item"))
    assert sorted(m5lgb.read(mixed.drop("index")).series["item"]) == ["caf\u00e9", "tea"]


def test_leaving_out_cancelled_lines_still_nets_the_returns():
    lines = [(day, "a", n, status) for day in DAYS for n, status in [(9, "Paid"), (4, "Cancelled")]]
    lines += [(day, "a", -1, "Refunded") for day in DAYS]
    table = pl.DataFrame(lines, ["date", "item", "units", "status"], orient="row")
    assert outcomes_of_choices(table) == [(1, units * len(DAYS)) for units in (8, 12)]

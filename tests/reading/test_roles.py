"""Each column has a role, is shown not to matter, or is asked about."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.reading.mapping import mapping_of, write_mapping
from m5lgb.reading.proposal import OpenQuestions
from support import sales_table

SALES = sales_table(days=28).drop("price", "promo")
DATE, UNITS = pl.col("date"), pl.col("units")
LAST_WEEK = DATE.max() - timedelta(7) < DATE
TRUTH = m5lgb.read(SALES).sales


def asked(table, **settings):
    with pytest.raises(OpenQuestions) as caught:
        m5lgb.read(table, **settings)
    return caught.value


def mapping_for(table, **settings):
    write_mapping(mapping_of(m5lgb.read(table, **settings).source.reading), Path())
    return "mapping.yaml"


def with_status(table, **rows):
    parts = (part.with_columns(status=pl.lit(word)) for word, part in rows.items())
    return pl.concat([table.with_columns(status=pl.lit("Paid")), *parts])


def till_lines():
    halves = pl.concat(SALES.with_columns((UNITS + n) // 2, n=n) for n in (0, 1))
    return halves.with_columns(bon=pl.struct("date", "store", "n").rank("dense")).drop("n")


def test_each_unused_column_has_its_reason():
    lines = till_lines().with_columns(
        void=pl.lit(None, str),
        unit=pl.lit("pc"),
        size=pl.col("item").str.len_chars(),
        wd=DATE.dt.strftime("%a"),
        netto=UNITS * 0.45,
    )
    assert m5lgb.read(lines).source.reading["unused"] == {
        "bon": "a receipt, a line or a time of day",
        "void": "empty",
        "unit": "the same in every row",
        "size": "fixed for each series",
        "wd": "fixed by the date",
        "netto": "an amount",
    }


@pytest.mark.parametrize("rows", [SALES, till_lines()], ids=["a row a day", "till lines"])
def test_week_that_is_there_twice_is_asked_about_under_a_mapping_too(rows):
    twice = pl.concat([rows, rows.filter(LAST_WEEK)]).with_row_index()
    for settings in ({}, {"mapping": mapping_for(rows.with_row_index())}):
        np.testing.assert_array_equal(asked(twice, **settings).sales.sales, TRUTH)


def test_repeats_are_summed_unasked_only_with_a_receipt():
    np.testing.assert_array_equal(m5lgb.read(till_lines()).sales, TRUTH)
    question = asked(till_lines().drop("bon"))
    assert question.choices[0].settings == {"format.repeats": "sum"}
    np.testing.assert_array_equal(question.sales.sales, TRUTH)


def test_roles_are_proposed_from_the_values_whatever_the_headers():
    price = pl.col("item").str.len_chars() + 2
    due = DATE + pl.duration(days=UNITS % 5 + 1)
    table = till_lines().select("bon", due.alias("a"), b=price * UNITS, c=price, d="store", e=DATE)
    table = table.with_columns(f=till_lines()["item"], g=till_lines()["units"]).sort("bon")
    proposed = asked(table).settings.columns
    assert (proposed.date, proposed.units, proposed.price) == ("e", "g", "c")
    assert proposed.keys == ("d", "f")


def test_month_is_not_the_date_beside_a_day():
    table = sales_table(days=70).rename({"date": "Sold on"})
    table = table.with_columns(Month=pl.col("Sold on").dt.strftime("%Y-%m"))
    assert asked(table).sales.periods == 70


def test_buyers_state_is_neither_a_key_nor_an_attribute():
    rows = SALES.filter(store="north").drop("store").with_row_index("order")
    states = np.random.default_rng(0).choice(["TX", "OH", "WY"], len(rows))
    assert m5lgb.read(rows.with_columns(state=states)).series.columns == ["item"]
    assert m5lgb.read(SALES.rename({"store": "state"})).keys == ("state", "item")


def test_null_is_no_item_and_a_blank_store_is_no_broken_line():
    fees = SALES.head(3).with_columns(item=pl.lit("NULL"))
    np.testing.assert_array_equal(asked(pl.concat([SALES, fees])).sales.sales, TRUTH)
    web = SALES.with_columns(pl.col("store").replace("south", None)).sort("date")
    assert asked(web, format={"skip_broken": True}).sales.sales.sum() == TRUTH.sum()


@pytest.mark.parametrize("header", ["status", "tila"])
def test_status_that_is_not_known_is_asked_about_once(header):
    table = with_status(SALES, Kesken=SALES.head(9)).rename({"status": header})
    assert "Kesken" in str(asked(table))
    answer = {"drop": {header: ["Kesken"]}}
    np.testing.assert_array_equal(m5lgb.read(table, **answer).sales, TRUTH)


@pytest.mark.parametrize("new", ["Cancelled", "Lapsed"])
def test_answer_covers_only_the_statuses_that_it_lists(new):
    first = with_status(SALES, Void=SALES.head(9))
    mapping = mapping_for(first, drop={"status": ["Void"]})
    later = with_status(SALES, Void=SALES.head(9), **{new: SALES.filter(LAST_WEEK)})
    assert new in asked(later, mapping=mapping).problem


def test_total_that_the_mapping_has_not_seen_is_asked_about():
    total = SALES.group_by("date", "item").agg(UNITS.sum(), store=pl.lit("Total"))
    later = pl.concat([SALES, total], how="diagonal")
    np.testing.assert_array_equal(asked(later, mapping=mapping_for(SALES)).sales.sales, TRUTH)
    np.testing.assert_array_equal(m5lgb.read(later, mapping=mapping_for(later)).sales, TRUTH)


def test_best_seller_named_total_is_proposed_as_a_series():
    brand = SALES.filter(item="plum").with_columns(UNITS * 20 + 1, item=pl.lit("Total"))
    assert len(asked(pl.concat([SALES, brand])).sales) == 8


def test_sum_of_all_with_no_name_of_a_total_is_asked_about():
    deposit = SALES.group_by("date", "store").agg(UNITS.sum(), item=pl.lit("Deposit"))
    table = pl.concat([SALES, deposit], how="diagonal")
    assert len(asked(table).sales) == 6
    assert len(m5lgb.read(table, counted={"item": ["Deposit"]})) == 8


@pytest.mark.parametrize("spelling", ["Apple", "ap-ple", "äpple", "aplpe"])
def test_respelt_id_is_proposed_as_the_one_it_follows(spelling):
    respelt = pl.when(LAST_WEEK & (pl.col("item") == "apple")).then(pl.lit(spelling))
    table = SALES.with_columns(item=respelt.otherwise("item"))
    assert asked(table).sales.fingerprint == m5lgb.read(SALES).fingerprint
    assert len(m5lgb.read(table, counted={"item": [spelling]})) == 8


def test_count_of_zero_with_no_sale_is_a_stock_out():
    is_out = LAST_WEEK & (pl.col("item") == "apple")
    sold_out = DATE.dt.day() == 3  # the day on which the last unit went is a sale
    table = SALES.with_columns(UNITS * ~is_out, on_hand=(50 + UNITS) * ~(is_out | sold_out))
    assert np.isnan(m5lgb.read(table).sales).sum() == 2 * 7
    todays = table.with_columns(on_hand=50 * (pl.col("item") != "apple"))
    assert not np.isnan(m5lgb.read(todays).sales).any()


def test_hundreds_of_unused_columns_change_nothing():
    noise = np.random.default_rng(0).integers(0, 99, (len(SALES), 300))
    np.testing.assert_array_equal(m5lgb.read(SALES.hstack(pl.DataFrame(noise))).sales, TRUTH)


@pytest.mark.parametrize("period", ["1y", "1mo"])
def test_running_total_is_refused_until_it_is_said_to_be_sales(period):
    table = sales_table(days=70).drop("price", "promo")
    table = table.with_columns(UNITS.cum_sum().over("store", "item", DATE.dt.truncate(period)))
    with pytest.raises(m5lgb.InputError, match="running total"):
        m5lgb.read(table)
    assert m5lgb.read(table, counted={"units": ["*"]}).sales.sum() == table["units"].sum()


def test_smooth_growth_is_no_running_total():
    table = sales_table(days=70).drop("price", "promo")
    days, slope = (DATE - DATE.min()).dt.total_days(), pl.col("item").rank("dense")
    table = table.with_columns(units=(slope * 20 * 1.02**days).round())
    assert m5lgb.read(table).sales.sum() == table["units"].sum()


def test_quantity_beside_what_was_sold_is_asked_about():
    table = SALES.with_columns(Quantity=UNITS + 50).rename({"units": "Sold"})
    assert np.array_equal(asked(table).sales.sales, TRUTH)


@pytest.mark.parametrize("header", ["Units LY", "Qty YTD", "Member number", "Transfers"])
def test_numbers_named_as_no_sales_are_not_proposed_as_units(header):
    table = SALES.with_columns((UNITS // 2).alias(header)).rename({"units": "Weekly sales"})
    assert asked(table).proposal["columns"]["units"] == "Weekly sales"


@pytest.mark.parametrize("written", [pl.Float64, pl.String])
def test_credit_note_with_only_its_amount_negative_is_proposed_as_a_return(written):
    sold = SALES.with_columns(UNITS + (DATE.dt.day() == 9), invoice=pl.lit("I"), amount=2.5 * UNITS)
    credited = sold.filter(DATE.dt.day() == 9).with_columns(
        units=pl.lit(1, SALES["units"].dtype), invoice=pl.lit("C"), amount=-2.5
    )
    table = pl.concat([sold, credited]).with_columns(pl.col("amount").cast(written))
    assert np.array_equal(m5lgb.read(table, **asked(table).proposal).sales, TRUTH)
    assert m5lgb.read(table, counted={"amount": ["*"]}).sales.sum() > TRUTH.sum()


@pytest.mark.parametrize("step", [1, 10])
def test_item_that_numbers_the_lines_is_no_key(step):
    lines = SALES.rename({"item": "description"}).sample(fraction=1, shuffle=True, seed=0)
    lines = lines.with_columns(item=step * UNITS.cum_count().over("date", "store"))
    assert set(asked(lines).proposal["columns"]["keys"]) == {"store", "description"}


def test_budget_beside_actuals_is_proposed_to_be_left_out():
    table = pl.concat(SALES.with_columns(version=pl.lit(word)) for word in ("Actual", "Budget"))
    assert np.array_equal(asked(table).sales.sales, TRUTH)


def test_total_in_a_first_column_with_no_role_is_dropped():
    table = SALES.select(pl.lit("Sale").alias("type"), pl.all())
    total = SALES.select(UNITS.sum(), type=pl.lit("TOTAL"))
    assert np.array_equal(m5lgb.read(pl.concat([table, total], how="diagonal")).sales, TRUTH)


def test_money_with_three_digits_after_its_point_is_proposed_as_thousands():
    table = SALES.with_columns(price=pl.lit("Rp 12.500"))
    assert asked(table).proposal == {"format": {"decimal": "comma"}}


def test_counts_padded_with_three_zeros_are_proposed_as_decimals():
    assert np.array_equal(asked(SALES.with_columns(pl.format("{},000", UNITS))).sales.sales, TRUTH)


@pytest.mark.parametrize(("name", "encoding"), [("Mağaza", "cp1254"), ("Těsto", "cp1250")])
def test_turkish_and_czech_text_is_not_taken_for_western(name, encoding):
    text = SALES.with_columns(pl.col("item") + name).write_csv()
    Path("sales.csv").write_text(text, encoding)
    assert "data.format.encoding" in str(asked("sales.csv"))


def test_units_that_are_a_pack_size_are_asked_about():
    table = SALES.with_columns(bottles=UNITS, units=6 * pl.col("item").rank("dense"))
    assert np.array_equal(asked(table).sales.sales, TRUTH)


@pytest.mark.parametrize(
    ("header", "sale", "other"),
    [
        ("payment", "Card", "Failed"),
        ("shipment", "Shipped", "Held - cancelled by buyer"),
        ("deleted_at", None, "2024-01-01 10:00"),
        ("is_test", "0", "1"),
    ],
)
def test_failed_and_deleted_lines_are_proposed_to_be_left_out(header, sale, other):
    parts = [
        (till_lines(), sale),
        (till_lines().head(9).with_columns(-pl.col("bon").cast(int)), other),
    ]
    marked = (rows.with_columns(pl.lit(word, pl.String).alias(header)) for rows, word in parts)
    assert np.array_equal(asked(pl.concat(marked, how="vertical_relaxed")).sales.sales, TRUTH)


@pytest.mark.parametrize(
    "added",
    [
        pl.when(pl.col("second")).then(pl.lit("Cash")).otherwise(pl.lit("Card")).alias("payment"),
        (pl.col("bon") * 1.25 + pl.col("second")).alias("paid"),
        pl.format("P{}-{}", "bon", "second").alias("parcel"),
    ],
    ids=["a label", "an amount", "an id"],
)
@pytest.mark.parametrize("scans", [1, 2])
def test_lines_that_a_join_doubled_here_and_there_are_proposed_once(added, scans):
    is_scanned_again = (pl.col("item") == "plum") & (pl.col("bon") % 4 == 0) & (scans == 2)
    lines = pl.concat([till_lines(), till_lines().filter(is_scanned_again)])
    lines = lines.with_columns(second=False)
    again = lines.filter(pl.col("bon") % 9 == 0).with_columns(second=True)
    joined = pl.concat([lines, again]).with_columns(added).drop("second")
    earlier = lines.with_columns(added).drop("second")
    for settings in ({}, {"mapping": mapping_for(earlier)}):
        question = asked(joined, **settings)
        assert "A join may have doubled it" in str(question)
        assert np.array_equal(question.sales.sales, m5lgb.read(earlier).sales)
    assert m5lgb.read(joined, format={"joined": "sum"}).sales.sum() == joined["units"].sum()


def test_item_twice_on_a_receipt_is_summed_unasked_if_alike_or_numbered():
    lines = pl.concat([till_lines(), till_lines().filter(item="plum").head(9)])
    numbered = lines.with_columns(line=UNITS.cum_count().over("bon")).with_columns(
        discount=0.5 * (pl.col("line") > 3)
    )
    for table in (lines, numbered):
        assert m5lgb.read(table).sales.sum() == lines["units"].sum()
    assert asked(numbered.drop("line")).proposal == {"format": {"joined": "sum"}}


@pytest.mark.parametrize(
    ("one", "other"), [("Demand", "Sales"), ("Qty ordered", "Shipped qty"), ("Units", "Sales")]
)
def test_two_columns_that_may_each_be_the_units_are_asked_about(one, other):
    table = SALES.with_columns(UNITS.clip(0, 5).alias(other)).rename({"units": one})
    offered = {choice.settings["columns.units"] for choice in asked(table).choices}
    assert {one, other} <= offered


@pytest.mark.parametrize("price", [1, 1.25, 300])
def test_sales_that_are_money_or_the_same_leave_the_units_plain(price):
    assert np.array_equal(m5lgb.read(SALES.with_columns(Sales=price * UNITS)).sales, TRUTH)

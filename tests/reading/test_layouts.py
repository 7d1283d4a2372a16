"""Headers, wide tables, blank cells and folders: each is read in one way, or asked about."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import m5lgb
from support import Question, sales_table

SALES = sales_table(days=70).select("date", "store", "item", "units")
UNITS = SALES["units"].sum()


def asked(data, **settings):
    with pytest.raises(Question) as error:
        m5lgb.read(data, **settings)
    return error.value


def units(data, **settings):
    return np.nansum(m5lgb.read(data, **settings).sales)


@pytest.mark.parametrize("name", ["a.csv", "z.csv"])
def test_small_file_that_repeats_the_end_of_a_large_one_is_asked_about(name):
    Path("in").mkdir()
    SALES.write_csv("in/m.csv")
    SALES.filter(pl.col("date") == pl.col("date").max()).write_csv(f"in/{name}")
    error = asked("in")
    assert "6 such rows would count twice" in str(error)
    assert units("in", **error.proposal) == UNITS


def test_shops_files_that_agree_by_chance_are_proposed_as_a_sum():
    Path("in").mkdir()
    for (store,), rows in SALES.group_by("store"):
        rows.drop("store").write_csv(f"in/{store}.csv")
    assert units("in", **asked("in").proposal) == UNITS


@pytest.mark.parametrize(("across", "index"), [("date", "item"), ("item", "date")])
def test_wide_table_with_blanks_and_no_zero_is_asked_about(across, index):
    slow = SALES.filter(store="north").with_columns(pl.col("units") % 3)
    blank = slow.with_columns(pl.col("units").replace(0, None))
    pivot = blank.pivot(across, index=index, values="units")
    assert not np.isnan(m5lgb.read(pivot, **asked(pivot).proposal).sales).any()
    assert np.isnan(m5lgb.read(pivot, empty="unknown").sales).any()
    with_zeros = slow.with_columns(pl.col("units").replace(1, None))
    assert np.isnan(m5lgb.read(with_zeros.pivot(across, index=index, values="units")).sales).any()


def test_columns_of_unlike_numbers_beside_a_date_are_not_taken_for_series():
    table = SALES.filter(store="north", item="apple").select("date", kpl="units")
    table = table.with_columns(eur=pl.col("kpl") * 1.25)
    assert units(table, **asked(table).proposal) == table["kpl"].sum()


def test_blank_category_of_a_typed_table_never_takes_the_one_above():
    category = pl.col("item").replace_strict({"apple": "Fruit", "plum": "Stone"}, default=None)
    table = SALES.filter(store="north").sort("date", "item")
    table.select(category.alias("category"), "item", "date", "units").write_parquet("s.parquet")
    series = m5lgb.read("s.parquet").series
    assert series.filter(item="pear")["category"].to_list() == ["(unknown)"]


def test_second_table_with_its_columns_in_another_order_is_asked_about():
    first, second = SALES.filter(store="north"), SALES.filter(store="south")
    Path("s.csv").write_text(first.write_csv() + second.select(SALES.columns[::-1]).write_csv())
    panel = m5lgb.read("s.csv", **asked("s.csv").proposal)
    assert np.array_equal(panel.sales, m5lgb.read(SALES).sales)
    assert units("s.csv", format={"tables": "first"}) == first["units"].sum()


@pytest.mark.parametrize("year", ["Year {}", "Jahr: {}", "{}年"])
def test_word_beside_each_year_above_the_months_is_passed_over(year):
    lines = [
        ["", year.format(2023), "", year.format(2024), ""],
        ["Item", "Nov", "Dec", "Jan", "Feb"],
    ]
    lines += [["mug", "1", "2", "3", "4"], ["cap", "5", "6", "8", "9"]]
    Path("s.csv").write_text("\n".join(map(",".join, lines)), encoding="utf-8")
    panel = m5lgb.read("s.csv")
    assert (str(panel.first_date), panel.sales.sum()) == ("2023-11-01", 38)

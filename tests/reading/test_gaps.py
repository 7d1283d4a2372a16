"""Periods that an export lacks, and rows of another frequency."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import m5lgb
from support import Question

END, DATE = date(2024, 5, 19), pl.col("date")
SOUTH = pl.col("store") == "south"


def day(number):
    return END + timedelta(number)


def sales(days=420, rate=40):
    dates = pl.date_range(day(1 - days), END, eager=True).to_frame("date")
    table = dates.join(pl.DataFrame({"store": ["north", "south"]}), how="cross")
    units = np.random.default_rng(0).poisson(rate, table.height)
    return table.with_columns(item=pl.lit("apple"), units=units)


def summed(table, by):
    return table.group_by(by.alias("date"), "store", "item").agg(pl.sum("units")).sort("date")


def unknown(table, **settings):
    return np.isnan(m5lgb.read(table, **settings).sales).sum(axis=1).tolist()


def means(table):
    panel = m5lgb.read(table, horizon=7)
    forecast = m5lgb.fit("quick", panel).predict(panel).drop_nulls(["store", "item"])
    return forecast.group_by("store").agg(pl.mean("mean"))["mean"].to_list()


@pytest.mark.parametrize(("days", "rate"), [(1, 60), (21, 40), (35, 40), (200, 40), (35, 2)])
def test_missing_last_days_of_a_store_are_unknown_unless_complete(days, rate):
    table = sales(rate=rate).filter(~SOUTH | (day(-days) >= DATE))
    assert unknown(table) == [0, days]
    assert unknown(table, complete=True) == [0, 0]


@pytest.mark.parametrize("days", [35, 120])
def test_store_with_missing_last_weeks_is_forecast_at_its_level(days):
    table = sales().filter(~SOUTH | (day(-days) >= DATE))
    assert means(table) == pytest.approx([40, 40], rel=0.08)


def test_weekly_closure_and_off_season_sell_nothing():
    for is_shut in (DATE.dt.weekday() == 7, DATE.dt.month().is_in([4, 5])):
        assert unknown(sales(600).filter(~(SOUTH & is_shut))) == [0, 0]


def test_store_that_is_absent_for_over_a_year_is_asked_about():
    table = sales(600).filter(~SOUTH | (day(-400) >= DATE))
    with pytest.raises(Question, match="'south' has had no row for over a year") as asked:
        m5lgb.read(table)
    assert unknown(table, **asked.value.proposal) == [0, 0]
    assert unknown(table, **asked.value.choices[1].nested) == [0]
    assert unknown(table, missing="unknown") == [0, 400]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (DATE == END, [1, 1]),
        (day(-2) < DATE, [2, 2]),
        (SOUTH & (DATE == END), [0, 1]),
        (day(-6) < DATE, [0, 0]),
    ],
)
def test_low_last_days_are_unknown_unless_the_fall_has_lasted(where, expected):
    table = sales(rate=60).with_columns(
        pl.when(where).then(pl.col("units") // 5).otherwise("units")
    )
    assert unknown(table) == expected


def test_incomplete_last_week_leaves_the_forecast_and_enters_the_ledger():
    table = summed(sales().filter(day(-5) >= DATE), DATE.dt.truncate("1w"))
    assert means(table) == pytest.approx(means(table.head(-2)), rel=0.03)
    lines = m5lgb.read(table).source.reading["ledger"]
    dropped = sum(line["units"] for line in lines if line["reason"].startswith("dropped"))
    assert dropped == table.tail(2)["units"].sum()


def test_last_month_that_is_low_every_year_is_real():
    months = pl.date_range(date(2022, 1, 1), date(2023, 12, 1), "1mo", eager=True)
    assert unknown(pl.DataFrame({"date": months, "units": [*[500] * 11, 150] * 2})) == [0]


def test_long_gap_is_unknown_unless_it_comes_back_yearly():
    assert unknown(sales().filter(~DATE.is_between(day(-49), day(-30)))) == [20, 20]
    assert unknown(sales(800).filter(DATE.dt.month() != 8)) == [0, 0]


@pytest.mark.parametrize(("every", "frequency"), [("1mo", "monthly"), ("1w", "weekly")])
@pytest.mark.parametrize("where", [date(2024, 1, 1) > DATE, date(2024, 1, 1) <= DATE, SOUTH])
def test_totals_among_days_are_asked_about(every, frequency, where):
    table = summed(sales(), pl.when(where).then(DATE.dt.truncate(every)).otherwise(DATE))
    with pytest.raises(Question, match=f"{frequency} totals among daily rows"):
        m5lgb.read(table)
    panel = m5lgb.read(table, frequency=frequency)
    assert panel.sales[:, 1:-1] == pytest.approx(40 * panel.frequency.days, rel=0.25)


def test_stall_that_opens_once_a_week_in_winter_is_daily():
    table = sales().filter((DATE.dt.month() > 3) | (DATE.dt.weekday() == 6))
    assert m5lgb.read(table).frequency == "daily"


def test_units_of_an_item_that_stops_do_not_go_to_its_neighbours():
    apples, pears = sales(), sales(rate=20).with_columns(item=pl.lit("pear"))
    model = m5lgb.fit("quick", m5lgb.read(pl.concat([apples, pears]), horizon=14, until=day(-14)))
    stopped = pl.concat([apples.filter(day(-14) >= DATE), pears])
    forecast = model.predict(m5lgb.read(stopped, horizon=14, complete=True))
    assert forecast.filter(item="pear").drop_nulls("store")["mean"].mean() == pytest.approx(
        20, 0.04
    )

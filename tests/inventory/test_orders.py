import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from m5lgb import InputError
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid
from m5lgb.inventory.stock import Stock
from support import (
    M5_QUANTILES,
    UNTRACKED,
    Forecast,
    command,
    orders_for,
    panel_of,
    refusal,
    sales_table,
)

LAW = stats.poisson(20)
CHEAPEST = {"service_level": "cheapest", "lost_sale_cost": 1, "holding_cost": 0.2 * 365}


WEEKLY = {"service_level": 0.95, "lead_time": 3, "review_period": 7}


def orders(positions=None, deliveries=None, law=LAW, count=1, lot=1, **settings):
    """For series that sell by `law`, in lots. The origin is Thursday, 2024-07-18."""
    history = panel_of(lot * law.rvs((count, 200), random_state=0), horizon=28)
    quantiles = np.tile(lot * law.ppf(M5_QUANTILES), (count + 1, 28, 1))
    forecast = Forecast(np.full((count + 1, 28), lot * law.mean()))
    forecast = forecast.with_quantiles(quantiles, M5_QUANTILES)
    sides = (
        own and history.series.with_columns(**{n: pl.Series(v) for n, v in own.items()})
        for own in (positions, deliveries)
    )
    return orders_for(history, forecast, *sides, **CHEAPEST | settings)


def sold_in(days, service=0.95):
    return pytest.approx(stats.poisson(20 * days).ppf(service), rel=0.06)


def test_stock_that_expires_first_is_sold_first():
    # 4 arrive on day 1 and keep; 5 are there on day 0 and spoil after day 1.
    stock = Stock(np.array([[4, 5.0]]), np.array([[1, 0]]), np.array([[np.inf, 2]]), np.zeros(1))
    opening, lost = stock.play(np.array([1, 2, 3, 6], np.float32)[:, None, None])
    assert (opening.ravel().tolist(), lost.ravel().tolist()) == ([5, 8, 4, 1], [0, 0, 0, 5])


def test_one_period_gives_the_newsvendors_quantile():
    assert orders()["order"][0] == pytest.approx(LAW.ppf(1 / 1.2), abs=1)
    assert orders(shelf_life=1, waste_cost=3)["order"][0] == pytest.approx(LAW.ppf(1 / 4.2), abs=1)


def test_demand_that_is_lost_before_the_delivery_is_not_ordered_for():
    table = orders({"on_hand": [0, 200]}, count=2, lead_time=5)
    assert table["order"].to_list() == [pytest.approx(LAW.ppf(1 / 1.2), abs=1), 0]
    assert table["stock_at_delivery"].to_list() == pytest.approx([0, 120], abs=2)
    assert table["days_of_cover"].to_list() == pytest.approx([1.2, 6], abs=0.1)
    assert table["safety_stock"].to_list() == pytest.approx([4, 100], abs=2)
    assert table.select("order_date", "delivery_date", "expected_demand").row(0) == (
        date(2024, 7, 18),
        date(2024, 7, 23),
        100,
    )


def test_date_of_an_order_under_way_decides_what_is_left_of_it():
    dates = ["2024-07-19", "2024-07-23", "2024-08-30"]
    table = orders(deliveries={"date": dates, "quantity": [40] * 3}, count=3, lead_time=5)
    assert (table["order"] > 20).to_list() == [True, False, True]
    due = orders({"on_order": [40] * 3, "due": dates}, count=3, lead_time=5)
    assert due.equals(table)


def test_each_series_may_have_terms_of_its_own():
    terms = {"lead_time": [1, 4, 1, 1, 1], "lost_sale_cost": [None, None, 20, None, None]}
    terms |= {"minimum_order": [0, 0, 0, 30, 900], "pack_size": [None, None, None, 4, None]}
    table = orders(terms, count=5)
    plain, _, dear, lot, none = table["order"]
    assert (dear > plain + 3, lot, none) == (True, 32, 0)
    assert table["delivery_date"][1] == date(2024, 7, 22)
    terms = {"service_level": ["80%", "99", None], "review_period": [7, 7, 2]}
    table = orders(terms, count=3, **WEEKLY)
    assert table["service_level"].to_list() == [0.8, 0.99, 0.95]
    assert table["order"].to_list() == [sold_in(7, 0.8), sold_in(7, 0.99), sold_in(2)]


def test_stock_that_will_have_spoilt_is_not_counted_on():
    table = orders(
        {"on_hand": [200, 200], "shelf_life": [2, None]}, count=2, lead_time=4, service_level=0.9
    )
    assert table["order"].to_list() == [pytest.approx(LAW.ppf(0.9), abs=1), 0]


def test_fractional_sales_get_fractional_orders():
    law = stats.gamma(9, scale=0.1)
    assert orders(law=law)["order"][0] == pytest.approx(law.ppf(1 / 1.2), rel=0.05)


def test_command_simulates_the_cheapest_orders_only_at_a_holding_cost_that_is_given(capsys):
    sales_table().write_csv("s.csv")
    command(
        "train",
        "data.path=s.csv",
        "model=benchmark/quantile_nb",
        "cv.folds=3",
        "output=o",
        UNTRACKED,
    )
    job = ["stock", "run=o", "service_level=cheapest", "lead_time=3", UNTRACKED]
    assert "no holding_cost" in refusal(capsys, *job)
    command(*job, "holding_cost=20")
    rows = json.loads(Path("o/stock.json").read_text())["simulation"]
    costs = {row["target"]: row["total_cost"] for row in rows if row["class"] == "all"}
    assert costs[None] < costs[0.975]
    assert "or cheapest" in refusal(capsys, "stock", "run=o", "service_level=95")
    Path("p.csv").write_text("item,lead_time\nplum,1.5\n")
    assert "line 2" in refusal(capsys, "stock", "run=o", "positions=p.csv")


def test_delivery_with_no_quantity_is_counted_in_the_summary(caplog):
    caplog.set_level("INFO", "m5lgb")
    table = orders(deliveries={"date": ["2024-07-21"] * 2, "quantity": [4, None]}, count=2)
    assert table["on_order"].to_list() == [4, 0]
    assert "Deliveries with no quantity, ignored: 1" in caplog.text


def test_large_delivery_late_in_the_cycle_does_not_serve_the_days_before_it():
    [row] = orders({"on_hand": [0], "on_order": [900], "due": ["2024-07-27"]}, **WEEKLY).to_dicts()
    assert row["order"] == sold_in(6)
    assert row["expected_service"] == pytest.approx(0.95, abs=0.015)
    assert row["stockout_date"] == date(2024, 7, 19)
    assert row["shortage_before_delivery"] == pytest.approx(40, abs=1)


def test_empty_shelf_gets_one_cycles_demand_however_long_the_lead_time():
    table = orders({"on_hand": [0, 0], "lead_time": [1, 14]}, count=2, **WEEKLY)
    assert table["order"].to_list() == [sold_in(7)] * 2


def test_customers_who_wait_are_ordered_for():
    stock = {"on_hand": [0, -30, 10], "reserved": [0, 0, 40]}
    plain, negative, reserved = orders(stock, count=3, **WEEKLY)["order"]
    assert (negative, reserved) == (pytest.approx(plain + 30, abs=6),) * 2


def test_each_batch_expires_on_its_own_date():
    keeping = orders({"on_hand": [400]}, **WEEKLY)
    batches = pl.DataFrame({"on_hand": [340, 60], "expiry_date": ["2024-07-20", "2024-12-31"]})
    history = panel_of(LAW.rvs((1, 200), random_state=0), horizon=28)
    forecast = Forecast(np.full((2, 28), 20.0)).with_quantiles(
        np.tile(LAW.ppf(M5_QUANTILES), (2, 28, 1)), M5_QUANTILES
    )
    positions = history.series.join(batches, how="cross")
    [row] = orders_for(history, forecast, positions, **WEEKLY).to_dicts()
    assert (keeping["order"][0], row["on_hand"], row["stock_at_delivery"]) == (0, 400, 60)
    assert row["order"] + 60 == sold_in(7)


def test_order_waits_for_its_order_day_and_lasts_until_the_next():
    table = orders({"order_days": ["Mon Thu", "Sat", "Mon-Fri"]}, count=3, service_level=0.95)
    assert [day.day for day in table["order_date"]] == [18, 20, 18]
    assert table["order"].to_list() == [sold_in(4), sold_in(7), sold_in(1)]


def test_shelf_that_is_too_small_caps_the_order_and_says_what_service_is_left():
    [row] = orders({"max_stock": [140], "pack_size": [12]}, **WEEKLY).to_dicts()
    assert (row["order"], row["limited_by"]) == (132, "max_stock")
    assert row["expected_service"] == pytest.approx(stats.poisson(140).cdf(132), abs=0.08)


def test_item_that_sells_in_tens_is_ordered_in_its_own_sizes():
    [row] = orders(law=stats.poisson(0.2), lot=10, **WEEKLY | {"service_level": 0.9}).to_dicts()
    assert row["order"] == 30
    assert row["expected_service"] == pytest.approx(stats.poisson(1.4).cdf(3), abs=0.03)


@pytest.mark.parametrize(
    ("column", "least"), [("supplier_minimum", 400), ("supplier_minimum_value", 800)]
)
def test_suppliers_minimum_is_filled_with_what_sells_soonest(column, least):
    stock = {"on_hand": [0, 0, 2000, 0], "supplier": ["a", "a", "a", "b"]}
    table = orders(stock | {column: [least, None, None, None]}, count=4, unit_value=2, **WEEKLY)
    first, second, stocked, other = table["order"]
    assert (first + second, stocked, other) == (400, 0, sold_in(7))
    assert table["limited_by"].to_list() == ["supplier_minimum"] * 2 + [None] * 2


def test_supplier_of_whom_nothing_is_needed_gets_no_order():
    stock = {"on_hand": [2000], "supplier": ["a"], "supplier_minimum": [400]}
    assert orders(stock, **WEEKLY)["order"][0] == 0


def test_spend_limit_keeps_the_packs_that_gain_most_for_their_cost():
    stock = {"lost_sale_cost": [5.0, 0.5], "unit_value": [3, 3], "pack_size": [6, 6]}
    table = orders(stock, count=2, spend_limit=700, holding_cost=0.25, **WEEKLY)
    assert 700 - 18 < table["order_value"].sum() <= 700
    assert table["order"][0] >= 144 > 90 > table["order"][1]
    assert table["expected_service"][1] == 0 < table["expected_fill_rate"][1] < 0.7


def test_series_whose_lead_time_passes_the_horizon_is_named_and_the_others_are_ordered(caplog):
    table = orders({"lead_time": [3, 60]}, count=2, **WEEKLY)
    assert table["order"].to_list() == [sold_in(7), None]
    assert table["limited_by"].to_list() == [None, "horizon"]
    assert table.row(1)[0] in caplog.text.split("longer horizon=")[1]


def test_stock_is_read_under_other_headers_and_flagged_where_it_is_not_given():
    table = orders({"Stock": [500, None]}, count=2, **WEEKLY)
    assert table.select("order", "stock_known").rows() == [(0, True), (sold_in(7), False)]
    with pytest.raises(InputError, match="under 'Vorrat'.*on_hand.*Note"):
        orders({"Vorrat": [500], "lead_time": [2]})
    assert orders({"on_hand": [500], "Note: weight": [3]})["order"].to_list() == [0]
    listed = {"on_hand": [500], "Net weight": [3], "Bin": [12], "Available": [480], "VAT": [19]}
    assert orders(listed)["order"].to_list() == [0]


def test_row_of_stock_for_many_series_is_ignored_only_if_it_is_their_sum():
    history = panel_of(np.full((2, 60), 3), horizon=28)
    forecast = Forecast(np.full((3, 28), 3.0))
    forecast = forecast.with_quantiles(np.full((3, 28, 9), 3.0), M5_QUANTILES)
    own = history.series.select(history.keys).with_columns(on_hand=pl.Series([5, 7]))

    def with_total(units):
        total = own.head(1).with_columns(pl.lit("All").alias(key) for key in history.keys)
        positions = pl.concat([own, total.with_columns(on_hand=pl.Series([units]))])
        return orders_for(history, forecast, positions, None, **WEEKLY)

    assert with_total(12)["on_hand"].to_list() == [5, 7]
    with pytest.raises(InputError, match="line 3 names no single series, and is not the sum"):
        with_total(30)


def test_unknown_stock_gets_the_level_for_lead_time_and_cycle_and_no_order():
    stock = {"on_hand": ["#N/A", "0"], "supplier": ["a", "a"], "supplier_minimum": [200, 200]}
    unknown, known = orders(stock, count=2, on_hand=None, **WEEKLY).to_dicts()
    assert (unknown["order_up_to"], unknown["limited_by"]) == (sold_in(9), "unknown_stock")
    assert {unknown[name] for name in ("order", "on_hand", "stockout_date")} == {None}
    assert known["order"] == 200


@pytest.mark.parametrize(
    ("terms", "settings", "said"),
    [
        ({"on_hand": [0]}, {"spend_limit": 300}, "spend_limit needs"),
        ({"supplier": ["a"], "supplier_minimum_value": [50]}, {}, "no unit_value"),
        ({"service_level": ["cheapest"]}, WEEKLY | {"holding_cost": None}, "no holding_cost"),
        ({"on_order": [500], "due": ["2024-05-01"]}, {}, "was due on 2024-05-01"),
    ],
)
def test_order_that_would_rest_on_a_guess_is_refused(terms, settings, said):
    with pytest.raises(InputError, match=said):
        orders(terms, **settings)


def test_bread_needs_no_holding_cost_since_waste_decides_its_order():
    assert (
        orders(shelf_life=1, holding_cost=None)["order"][0]
        == orders(shelf_life=1, holding_cost=0.5)["order"][0]
    )


def steady(panel):
    """Gives a forecast of exactly 10 in each open period."""
    mean = np.full((len(panel) + 1, panel.horizon), 10.0)
    if panel.closed:
        mean *= 1 - panel.closed.dense(panel.periods)[0]
    return Forecast(mean).with_quantiles(mean[..., None].repeat(9, axis=2), M5_QUANTILES)


@pytest.mark.parametrize(
    ("lead_time", "review_period", "day", "order"),
    [(1, 1, 19, 10), (2, 1, 22, 10), (3, 1, 23, 10), (2, 7, 22, 50)],
)
def test_lead_time_counts_the_days_that_are_open(lead_time, review_period, day, order):
    weekends = np.arange(228) % 7 >= 5  # the last day of sales is a Thursday
    panel = panel_of(
        ~weekends[None, :200] * 1, horizon=28, closed=Grid.from_values(1.0 * weekends[None])
    )
    table = orders_for(panel, steady(panel), lead_time=lead_time, review_period=review_period)
    assert table.select("delivery_date", "order").row(0) == (date(2024, 7, day), order)
    with pytest.raises(InputError, match="in open days"):
        orders_for(panel, steady(panel), panel.series.with_columns(lead_time_weeks=2))


def test_monthly_order_is_dated_after_the_last_month_of_sales():
    panel = replace(panel_of(np.full((1, 24), 10), horizon=6), frequency=Frequency.MONTHLY)
    assert orders_for(panel, steady(panel))["order_date"][0] == date(2026, 1, 1)


def test_abc_classes_follow_the_forecasts_value():
    table = orders({"unit_value": [1, 85, 12, 2]}, count=4)
    assert table["abc_class"].to_list() == ["C", "A", "B", "C"]


@pytest.mark.parametrize(
    ("column", "value", "complaint"),
    [
        ("service_level", "150%", "between 0 and 1"),
        ("order_days", "Montag", "Write weekdays"),
        ("reserved", -1, "cannot be negative"),
        ("expiry_date", "soon", "soon"),
        ("supplier_minimum", 5, "no supplier"),
    ],
)
def test_term_that_makes_no_sense_is_refused(column, value, complaint):
    with pytest.raises(InputError, match=complaint):
        orders({column: [value]})

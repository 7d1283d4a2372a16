import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

import m5lgb
from m5lgb.data.tables.settings import Format
from m5lgb.inventory.paths import projected
from m5lgb.inventory.positions import read_deliveries
from m5lgb.inventory.trial import Ordering
from m5lgb.jobs.stocking import order_table
from m5lgb.models.forecast import M5_QUANTILES, Forecast
from support import UNTRACKED, command, panel_of, refusal, sales_table

LAW = stats.poisson(20)
CHEAPEST = {"service_level": "cheapest", "lost_sale_cost": 1, "holding_cost": 0.2 * 365}


def orders(positions=None, deliveries=None, law=LAW, count=1, **settings):
    """For series that sell by `law`. The origin is 2024-07-18."""
    history = panel_of(law.rvs((count, 200), random_state=0), horizon=14)
    quantiles = np.tile(law.ppf(M5_QUANTILES), (count + 1, 14, 1))
    forecast = Forecast(np.full((count + 1, 14), law.mean())).with_quantiles(
        quantiles, M5_QUANTILES
    )
    sides = (
        own and history.series.with_columns(**{n: pl.Series(v) for n, v in own.items()})
        for own in (positions, deliveries)
    )
    return order_table(history, forecast, Ordering(**CHEAPEST | settings), Format(), *sides)


def test_projection_matches_a_case_worked_by_hand():
    # 5 arrive on day 0 and spoil after day 1; 4 arrive on day 1.
    demand, supply = np.array([1, 2, 3, 6.0]), np.array([5, 4, 0, 0.0])
    stock, lost = projected(demand[:, None, None], supply[:, None], np.array([2]))
    assert (stock.ravel().tolist(), lost.ravel().tolist()) == ([5, 8, 4, 0], [0, 0, 0, 6])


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
    levels = orders({"lead_time": [1, 4]}, count=2, service_level=0.9)["order_up_to"]
    assert levels[1] > 3 * levels[0]


def test_stock_that_will_have_spoilt_is_not_counted_on():
    table = orders(
        {"on_hand": [200, 200], "shelf_life": [2, None]}, count=2, lead_time=4, service_level=0.9
    )
    assert table["order"].to_list() == [pytest.approx(LAW.ppf(0.9), abs=1), 0]


def test_fractional_sales_get_fractional_orders():
    law = stats.gamma(9, scale=0.1)
    assert orders(law=law)["order"][0] == pytest.approx(law.ppf(1 / 1.2), rel=0.05)


def test_command_simulates_the_cheapest_orders_and_names_the_papers_holding_cost(capsys):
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
    command(*job)
    assert "1% a year" in capsys.readouterr().out
    command(*job, "holding_cost=20")
    assert "1% a year" not in capsys.readouterr().out
    rows = json.loads(Path("o/stock.json").read_text())["simulation"]
    costs = {row["target"]: row["total_cost"] for row in rows if row["class"] == "all"}
    assert costs[None] < costs[0.975]
    assert "or cheapest" in refusal(capsys, "stock", "run=o", "service_level=95")
    Path("p.csv").write_text("item,lead_time\nplum,1.5\n")
    assert "line 2" in refusal(capsys, "stock", "run=o", "positions=p.csv")


def test_delivery_with_no_quantity_is_counted_in_the_summary():
    rows = {"store": "north", "item": ["pear", "plum"], "date": "2024-05-21", "quantity": [4, None]}
    orders, notes = read_deliveries(pl.DataFrame(rows), m5lgb.read(sales_table()), Format())
    assert orders["quantity"].to_list() == [4]
    assert "Deliveries with no quantity, ignored: 1" in notes

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from m5lgb.data.grid import Grid
from m5lgb.data.window import Window
from m5lgb.inventory.levels import Demand
from m5lgb.inventory.performance import Costs, summarise, tally
from m5lgb.inventory.simulation import Policy, simulate
from m5lgb.models.forecast import M5_QUANTILES, Forecast
from support import UNTRACKED, command, panel_of, refusal, sales_table


def flat_forecast(panel, mean, quantiles, probabilities=M5_QUANTILES):
    shape = (panel.hierarchy.size, panel.horizon)
    return Forecast(np.full(shape, mean)).with_quantiles(
        np.tile(quantiles, (*shape, 1)), probabilities
    )


def test_simulation_matches_a_case_worked_by_hand():
    # Lead time 2, up to 8, opening with 3. Orders: 5, 2, 6, 0, 1, 7.
    demand = np.array([[2, 7, 0, 1, 9, 3.0]])
    outcome = simulate(demand, np.full((1, 6), 8), np.array([3]), Policy(lead_time=2))
    assert outcome.stock.tolist() == [[1, 0, 2, 7, 0, 0]]
    assert outcome.lost.tolist() == [[0, 1, 0, 0, 2, 2]]


def test_orders_wait_for_the_review():
    outcome = simulate(
        np.full((1, 6), 2.0), np.full((1, 6), 5), np.zeros(1), Policy(review_period=3)
    )
    assert outcome.stock.tolist() == [[3, 1, 0, 3, 1, 0]]


def test_service_fill_rate_and_costs_match_a_case_worked_by_hand():
    # Daily orders up to 5 at a price of 73. After three days' burn-in: 4, 7, 5 and 2 are wanted.
    prices = Grid.of(np.full((1, 21), 73.0))
    panel = panel_of([3] * 7 + [9, 9, 9, 4, 7, 5, 2], horizon=7, prices=prices)
    forecast = flat_forecast(panel, 4, [3, 5], (0.5, 0.75))
    [row, _] = summarise(pl.concat(tally(Window(panel, 7), forecast, Policy(), Costs(), [0.75])))
    assert (row["service"], row["fill_rate"], row["mean_stock"]) == (0.75, 1 - 2 / 18, 1)
    assert row["holding_cost"] == pytest.approx(4 * 73 * 0.01 / 365)
    assert row["lost_sales_cost"] == pytest.approx(2 * 73 * 0.25)


@pytest.mark.parametrize(
    ("law", "policy"),
    [
        (stats.nbinom(8, 8 / 28), Policy(lead_time=7)),
        (stats.gamma(5, scale=3), Policy(lead_time=7)),
        (stats.poisson(40), Policy(lead_time=7, review_period=3)),
    ],
)
def test_realised_service_is_within_two_points_of_the_target(law, policy):
    panel = panel_of(law.rvs((1500, 256), random_state=0), horizon=56)
    forecast, targets = (
        flat_forecast(panel, law.mean(), law.ppf(M5_QUANTILES)),
        [0.75, 0.835, 0.975, 0.995],
    )
    rows = summarise(pl.concat(tally(Window(panel, 200), forecast, policy, Costs(), targets)))
    assert [row["service"] for row in rows[:4]] == pytest.approx(targets, abs=0.02)


def test_cover_has_its_own_distribution_and_widens_with_correlation():
    rng, law, policy = np.random.default_rng(0), stats.poisson(20), Policy(review_period=7)
    independent = panel_of(rng.poisson(20, (200, 182)))
    sticky = panel_of(rng.poisson(20, (200, 26)).repeat(7, axis=1))
    forecast = flat_forecast(independent, 20.0, law.ppf(M5_QUANTILES))
    low, high = (
        Demand(p, forecast, policy).order_up_to(0.975).mean() for p in (independent, sticky)
    )
    assert low == pytest.approx(stats.poisson(140).ppf(0.975), abs=2)
    assert low + 15 < high < 7 * law.ppf(0.975)


def _train(model="benchmark/quantile_nb"):
    sales_table().write_csv("s.csv")
    command("train", "data.path=s.csv", f"model={model}", "cv.folds=2", "output=o", UNTRACKED)


def test_orders_fill_the_gap_in_whole_packs():
    _train()
    Path("p.csv").write_text(
        "Store,Item,On hand,On order,Pack size\nnorth,plum,4,3,12\nnorth,pear,900,,\n"
    )
    command("stock", "run=o", "positions=p.csv", "lead_time=2", UNTRACKED)
    apple, pear, plum = pl.read_csv("o/orders.csv").filter(store="north").iter_rows(named=True)
    assert (apple["order"], pear["order"]) == (apple["order_up_to"], 0)
    assert plum["order"] == np.ceil((plum["order_up_to"] - 7) / 12) * 12 > 0
    assert len(json.loads(Path("o/stock.json").read_text())["simulation"]) >= 8
    assert "Service and cost" in Path("o/report.html").read_text(encoding="utf-8")


def test_stock_says_what_it_lacks(capsys):
    _train("benchmark/naive")
    assert "quantiles" in refusal(capsys, "stock", "run=o")
    assert "longer horizon" in refusal(capsys, "stock", "run=o", "lead_time=40")
    Path("p.csv").write_text("item,on_hand\nplum,4\n")
    assert "['store', 'item']" in refusal(capsys, "stock", "run=o", "positions=p.csv")

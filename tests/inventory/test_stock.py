import json
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl
import pytest
from scipy import stats

from m5lgb.inventory.performance import summarise, tally
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.simulation import play
from m5lgb.inventory.terms import Terms
from m5lgb.reading.sheet import Reading
from support import (
    M5_QUANTILES,
    UNTRACKED,
    Forecast,
    Format,
    Grid,
    Ordering,
    Window,
    command,
    orders_for,
    panel_of,
    refusal,
    sales_table,
)


def flat_forecast(panel, mean, quantiles, probabilities=M5_QUANTILES):
    shape = (panel.hierarchy.size, panel.horizon)
    return Forecast(np.full(shape, mean)).with_quantiles(
        np.tile(quantiles, (*shape, 1)), probabilities
    )


def played_up_to(level, demand, usual, **settings):
    panel = panel_of([1] * 9)
    terms = Terms.from_table(Positions.empty(panel).given, panel, Ordering(**settings))

    def rule(period, rows, stock):
        return level - stock.quantity.sum(axis=1)

    return play(np.array([demand], float), rule, np.array([usual]), terms)


def simulated(window, forecast, targets, own=None, **settings):
    history = window.history
    table = own and history.series.with_columns(**own)
    positions = Positions.read(history, Reading(Format()), table)
    rows = summarise(tally(window, forecast, Ordering(**settings), positions, targets))
    return [row for row in rows if row["class"] == "all"]


def test_simulation_matches_a_case_worked_by_hand():
    # Lead time 2, up to 8, opening with 3. Orders: 5, 2, 6, 0, 1.
    outcome = played_up_to(8, [2, 7, 0, 1, 9, 3], 3, lead_time=2)
    assert outcome.stock.tolist() == [[1, 0, 2, 7, 0, 0]]
    assert outcome.lost.tolist() == [[0, 1, 0, 0, 2, 2]]


def test_orders_wait_for_the_review_and_old_stock_is_thrown_away():
    assert played_up_to(5, [2] * 6, 0, review_period=3).stock.tolist() == [[3, 1, 0, 3, 1, 0]]
    perishing = played_up_to(5, [2] * 6, 0, review_period=3, shelf_life=2)
    assert perishing.wasted.tolist() == [[0, 1, 0, 0, 1, 0]]


def test_service_fill_rate_and_costs_match_a_case_worked_by_hand():
    # Daily orders up to 5 at a price of 73. After three days' burn-in: 4, 7, 5 and 2 are wanted.
    prices = Grid.from_values(np.full((1, 21), 73.0))
    panel = panel_of([3, 4, 3, 3, 3, 3, 3, 9, 9, 9, 4, 7, 5, 2], horizon=7, prices=prices)
    forecast = flat_forecast(panel, 4, [3, 5], (0.5, 0.75))
    [row] = simulated(Window(panel, 7), forecast, [0.75])
    assert (row["service"], row["fill_rate"], row["mean_stock"]) == (0.75, 1 - 2 / 18, 1)
    assert row["holding_cost"] == pytest.approx(4 * 73 * 0.01 / 365)
    assert row["lost_sales_cost"] == pytest.approx(2 * 73 * 0.25)


@pytest.mark.parametrize(
    ("law", "review_period"),
    [(stats.nbinom(8, 8 / 28), 1), (stats.gamma(5, scale=3), 1), (stats.poisson(40), 3)],
)
def test_realised_service_is_within_three_points_of_the_stated(law, review_period):
    panel = panel_of(law.rvs((200, 242), random_state=0), horizon=42)
    forecast, targets = flat_forecast(panel, law.mean(), law.ppf(M5_QUANTILES)), [0.75, 0.975]
    terms = {"lead_time": 7, "review_period": review_period}
    rows = simulated(Window(panel, 200), forecast, targets, **terms)
    stated = [row["stated_service"] for row in rows]  # whole units lift it a little
    assert stated == pytest.approx(targets, abs=0.04)
    assert [row["service"] for row in rows] == pytest.approx(stated, abs=0.03)


def test_simulation_plays_each_series_own_terms():
    law = stats.poisson(20)
    panel = panel_of(law.rvs((60, 128), random_state=0), horizon=28)
    given = Window(panel, 100), flat_forecast(panel, 20.0, law.ppf(M5_QUANTILES)), [0.975]
    [plain], [low] = simulated(*given), simulated(*given, {"service_level": 0.6})
    [spoiling] = simulated(*given, {"shelf_life": 1, "pack_size": 50})
    assert plain["service"] > 0.96 > 0.7 > low["service"]
    assert plain["waste_cost"] == 0
    assert spoiling["waste_cost"] == pytest.approx(60 * 25 * 30 * 0.75, rel=0.03)


def test_order_for_a_week_widens_with_the_correlation_of_its_days():
    rng, law = np.random.default_rng(0), stats.poisson(20)
    independent = panel_of(rng.poisson(20, (200, 182)))
    sticky = panel_of(rng.poisson(20, (200, 26)).repeat(7, axis=1))
    forecast = flat_forecast(sticky, 20.0, law.ppf(M5_QUANTILES))
    low, high = (
        orders_for(p, forecast, review_period=7)["order"].mean() for p in (independent, sticky)
    )
    assert low == pytest.approx(stats.poisson(140).ppf(0.975), abs=3)
    assert low + 15 < high < 7 * law.ppf(0.975)


def _train(model="benchmark/quantile_nb"):
    sales_table().write_csv("s.csv")
    command("train", "data.path=s.csv", f"model={model}", "cv.folds=2", "output=o", UNTRACKED)


def test_orders_fill_the_gap_in_whole_packs():
    _train()
    Path("p.csv").write_text(
        "Store,Item,On hand,On order,Pack size\nnorth,plum,4,3,12\nnorth,pear,900,,\n"
    )
    command("stock", "run=o", "positions=p.csv", "on_hand=0", "lead_time=2", UNTRACKED)
    apple, pear, plum = pl.read_csv("o/orders.csv").filter(store="north").iter_rows(named=True)
    assert (apple["order"], pear["order"]) == (apple["order_up_to"], 0)
    assert plum["order"] == np.ceil((plum["order_up_to"] - 7) / 12) * 12 > 0
    assert len(json.loads(Path("o/stock.json").read_text())["simulation"]) >= 8
    assert "Service and cost" in Path("o/report.html").read_text(encoding="utf-8")


def test_workbook_has_the_worklist_and_a_sheet_for_each_supplier_whatever_its_name():
    _train()
    rows = ["north,plum,0,=1+1,2", "north,pear,9,a/b [c],", "south,plum,900,Worklist,"]
    rows += ["south,pear,0,worklist,"]
    Path("p.csv").write_text("\n".join(["store,item,on_hand,supplier,unit_value", *rows]))
    command("stock", "run=o", "positions=p.csv", "lead_time=3", "review_period=7", UNTRACKED)
    book = fastexcel.read_excel("o/orders.xlsx")
    worklist, *sheets = (book.load_sheet(name).to_polars() for name in book.sheet_names)
    assert worklist["stockout_date"].drop_nulls().is_sorted()
    assert worklist.filter(limited_by="unknown_stock")["order"].to_list() == [None, None]
    assert [sheet["supplier"][0] for sheet in sheets[:3]] == ["=1+1", "a/b [c]", "worklist"]
    assert sum(sheet["order"].sum() for sheet in sheets) == worklist["order"].sum()
    assert ["order_value" in sheet.columns for sheet in sheets[:2]] == [True, False]
    assert "Most urgent" in Path("o/report.html").read_text(encoding="utf-8")


def test_suppliers_sheet_has_the_items_names():
    sales_table().with_columns(name="Ripe " + pl.col("item"), aisle=pl.lit("A")).write_csv("s.csv")
    data = ["data.path=s.csv", "data.columns.attributes=[name,aisle]", "cv.folds=0"]
    command("train", *data, "model=benchmark/quantile_nb", "output=o", UNTRACKED)
    Path("p.csv").write_text("store,item,on_hand,supplier\nnorth,plum,0,Market\n")
    command("stock", "run=o", "positions=p.csv", UNTRACKED)
    sheet = fastexcel.read_excel("o/orders.xlsx").load_sheet("Market").to_polars()
    assert sheet["name"].to_list() == ["Ripe plum"]
    assert "aisle" not in sheet.columns


def test_stock_asks_for_a_longer_horizon_if_no_order_fits(capsys):
    _train()
    assert "longer horizon" in refusal(capsys, "stock", "run=o", "lead_time=40")


def test_stock_says_what_it_lacks(capsys):
    _train("benchmark/naive")
    assert "quantiles" in refusal(capsys, "stock", "run=o")
    Path("p.csv").write_text("item,on_hand\nplum,4\n")
    assert "['store', 'item']" in refusal(capsys, "stock", "run=o", "positions=p.csv")

"""Drivers, held against known effects and against the model's own what-ifs."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import m5lgb
from m5lgb.data.switches import Switch
from m5lgb.pipeline.explaining import explain
from m5lgb.pipeline.fitting import begin
from m5lgb.runs.parts import overview_of
from m5lgb.steps.lightgbm.model import LightGBM
from m5lgb.ui.report.planner_sections import driver_chart, driver_note, driver_section
from support import (
    MONDAY,
    Grid,
    cheap,
    opened,
    panel_of,
    sales_table,
)

pytestmark = pytest.mark.xdist_group("drivers")
DAYS, ITEMS, STORES = 140, ("apple", "fig", "pear", "plum"), ("north", "south")
DATE, UNTRACKED = pl.col("date"), {"tracking": {"enabled": False}}
CUT = (DATE.dt.ordinal_day() % 17 == 8) & (pl.col("item") == "plum")
TABLE = sales_table(DAYS + 14, ITEMS, STORES).with_columns(
    price=pl.when(CUT).then(3.5).otherwise("price"),
    units=pl.when(CUT).then(2 * pl.col("units")).otherwise("units"),
)
SALES = TABLE.filter(MONDAY + timedelta(DAYS) > DATE)
PLANS = TABLE.filter(MONDAY + timedelta(DAYS) <= DATE).drop("units")
PLANS = PLANS.with_columns(
    closed=(MONDAY + timedelta(DAYS + 2) == DATE) & (pl.col("store") == "north")
)


def trained(recipe, folder, **settings):
    sales = m5lgb.read(SALES, future=PLANS, horizon=14)
    return m5lgb.train(recipe, sales, folds=0, output=folder, **UNTRACKED, **settings)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, recipe = tmp_path_factory.mktemp("drivers"), cheap(m5lgb.recipe("quick"))
    return {shards: trained(recipe, folder / str(shards), shards=shards) for shards in (1, 2)}


@pytest.fixture(params=[1, 2], ids=["whole", "sharded"])
def run(runs, request):
    return runs[request.param]


def total(run):
    return run.forecast().filter(level=1)["mean"].to_numpy()


def assert_adds_up(run):
    table = run.drivers()
    np.testing.assert_allclose(table.drop("date", "mean").sum_horizontal(), total(run), rtol=1e-5)
    series = [run.drivers(store=store, item=item) for store in STORES for item in ITEMS]
    summed = sum(one.drop("date").to_numpy() for one in series)
    np.testing.assert_allclose(table.drop("date").to_numpy(), summed, atol=1e-3)


def test_lines_add_up_over_drivers_and_series(run):
    assert_adds_up(run)
    assert run.drivers()["weekday"].sum() == pytest.approx(0, abs=0.01)
    assert (run.drivers()["weekday"] > 0).to_list() == ([False] * 5 + [True] * 2) * 2


def test_promotion_and_price_are_the_what_ifs(run):
    off = PLANS.with_columns(promo=0)
    regular = off.with_columns(price=pl.col("price").max().over("item"))
    without, plain = (total(run.predict(future=plans)) for plans in (off, regular))
    table = run.drivers()
    np.testing.assert_allclose(table["promotion"], total(run) - without, atol=0.01)
    np.testing.assert_allclose(table["price"], without - plain, atol=0.01)
    assert min(table["promotion"].sum(), table["price"].sum()) > 5


def test_a_what_if_forecasts_only_the_items_that_it_changes(monkeypatch):
    prices = np.full((12, DAYS + 7), 4.0)
    prices[:2, 10::17] = prices[2:4, 5:DAYS:17] = 2
    sales = np.random.default_rng(0).poisson(16 / prices[:, :DAYS] ** 2)
    history = panel_of(sales, groups=2, prices=Grid.from_values(prices))
    planned = begin(cheap(m5lgb.recipe("best")), history)
    forecast = planned.forecast()
    regular = begin(
        planned.recipe, Switch("price", ()).applied(history), None, planned.origin.states
    )
    expected = (forecast.mean - regular.forecast().mean)[-12:]
    seen, of_trees = [], LightGBM.forecast
    monkeypatch.setattr(LightGBM, "forecast", lambda *it: seen.append(it[2]) or of_trees(*it))
    np.testing.assert_allclose(explain(planned, forecast)["price"], expected, atol=1e-5)
    assert expected[:2].sum() > 1
    assert {len(panel) for panel in seen if not panel.find("level")} == {2}


def test_a_closure_has_its_own_line(run):
    table = run.drivers(store="north")
    assert np.flatnonzero(table["closure"]).tolist() == [2]
    assert table["level"][2] == pytest.approx(table["level"].mean(), rel=0.15)


def test_overrides_have_their_own_line(run):
    day = MONDAY + timedelta(DAYS)
    changed = run.predict(overrides=pl.DataFrame({"item": ["fig"], "date": day, "factor": 2.0}))
    table = changed.drivers()
    assert_adds_up(changed)
    np.testing.assert_allclose(table["overrides"], total(changed) - total(run), atol=1e-3)
    assert_frame_equal(table.drop("overrides", "mean"), run.drivers().drop("mean"), abs_tol=1e-3)
    traces, _ = driver_chart(overview_of(opened(changed.path)), 0)
    assert any(trace["name"].startswith("your overrides") for trace in traces)
    blend = m5lgb.blend([run, changed])
    assert_adds_up(blend)
    np.testing.assert_allclose(blend.drivers()["overrides"], table["overrides"] / 2, atol=1e-3)


@pytest.mark.parametrize("method", ["mean", "geometric"])
def test_a_blend_has_its_members_lines(runs, method):
    blend = m5lgb.blend(list(runs.values()), method=method)
    assert_adds_up(blend)
    keys = {"store": "south", "item": "pear"}
    expected = sum(run.drivers(**keys)["promotion"] for run in runs.values()) / 2
    np.testing.assert_allclose(blend.drivers(**keys)["promotion"], expected, atol=0.2)


def test_a_model_says_what_its_run_does(runs):
    sales = m5lgb.read(SALES, future=PLANS, horizon=14)
    assert_frame_equal(runs[1].model.drivers(sales), runs[1].drivers(), abs_tol=1e-3)
    assert "model's own" in driver_note(opened(runs[1].path))


def test_a_recipe_with_no_calendar_has_only_a_level_and_says_so(tmp_path):
    run = trained("benchmark/ses", tmp_path / "run")
    assert run.drivers().columns == ["date", "level", "mean"]
    np.testing.assert_allclose(run.drivers()["level"], total(run), rtol=1e-5)
    assert "no calendar effects" in str(driver_section(opened(run.path)))


def test_the_calendar_gives_holidays_and_other_columns_their_units():
    rng, days, fairs = np.random.default_rng(0), np.arange(434), [60, 130, 210, 300, 370, 429]
    snap = (rng.random(434) < 0.2) & (days < 420) | (days == 422)
    mean = 100 * np.where(days % 7 > 4, 1.5, 1) * (1 + 0.3 * snap) * (1 + np.isin(days, fairs))
    events = pl.DataFrame(
        {"date": [MONDAY + timedelta(n) for n in fairs], "name": "Fair", "kind": "x"}
    )
    known = {"snap": Grid.from_values(snap[None], np.zeros(4, int))}
    history = panel_of(rng.poisson(mean[:420], (4, 420)), 14, 2, known=known, events=events)
    lines = m5lgb.fit(cheap(m5lgb.recipe("quick")), history).drivers(history)
    for name, step, units in (("other", 2, 30), ("holiday", 9, 100)):
        per_series = lines[name].to_numpy() / len(history)
        assert per_series[step] == pytest.approx(units, rel=0.25)
        assert np.abs(np.delete(per_series, step)).max() < 8


def test_regular_prices_leave_the_past_of_a_shared_column_alone():
    weekly = Grid(np.array([[4, 4, 3, 4]], np.float32), np.zeros(1, int), np.arange(28) // 7)
    history, switch = panel_of(np.ones(17), 11, prices=weekly), Switch("price", ())
    assert switch.changes(history)
    assert switch.applied(history).prices.dense()[0, 14:21] == pytest.approx([3] * 3 + [4] * 4)
    assert not switch.changes(replace(history, prices=Grid.constant(4, 1, 28)))

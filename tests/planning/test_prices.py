"""What planned prices and promotions do to a forecast, in a shop whose elasticity is known."""

from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.pipeline.catalogue import recipe_from
from support import MONDAY, UNTRACKED, Grid, command, fitted, json_of, panel_of, predicted

WEEKS, HORIZON, ITEMS, ELASTICITY = 110, 6, 8, -2
SMOOTHING = {"kind": "smoothing", "effects": {"own": True, "working_days": True}}
STANDARDIZED = {"kind": "standardized", "networks": 1, "cases": 1000}
SMALL = ("model.items.rows.count=4000", "model.items.rounds=20")


def week(number):
    """The date of a week of the horizon, from 0."""
    return MONDAY + timedelta(weeks=WEEKS + number)


@cache
def shop():
    """Item 0 ignores its price, item 1 has been at half of it for a year, and 7 hardly sells."""
    rng, shape = np.random.default_rng(0), (3, ITEMS, WEEKS + HORIZON)
    store, item, period = np.indices(shape)
    is_free = period < WEEKS - 4
    ratio = 1 - (is_free & (rng.random(shape) < 0.15)) * rng.choice([0.1, 0.2, 0.3], shape)
    ratio[:, 1, -60:] = 0.5
    promo = is_free & (rng.random(shape) < 0.1)
    mean = np.where(item == 7, 1, 60) * ratio ** np.where(item == 0, 0.3, ELASTICITY) * (1 + promo)
    columns = {"store": store, "item": item, "date": period, "units": rng.poisson(mean)}
    columns |= {"price": (4 * ratio).round(2), "promo": promo * 1}
    return pl.DataFrame({name: values.ravel() for name, values in columns.items()}).with_columns(
        store=pl.format("s{}", "store"),
        item=pl.format("i{}", "item"),
        date=MONDAY + pl.duration(weeks="date"),
        units=pl.when(pl.col("date") < WEEKS).then("units"),
    )


def read(**settings):
    return m5lgb.read(shop(), horizon=HORIZON, **settings).cut()


@pytest.fixture(scope="module", params=["smoothing", "standardized", "items", "store_tweedie"])
def model(request):
    recipes = {
        "smoothing": SMOOTHING,
        "standardized": STANDARDIZED,
        "items": m5lgb.recipe("quick", *SMALL).items,
        "store_tweedie": m5lgb.recipe("store_tweedie", "model.rounds=20", "model.rows.count=4000"),
    }
    return fitted(recipes[request.param], read())


def means(model, ratios=1.0):
    """The series' forecasts with their planned prices times `ratios`."""
    panel = read()
    prices = panel.prices.dense()
    prices[:, WEEKS:] *= ratios
    return predicted(model, replace(panel, prices=Grid.from_values(prices))).mean[-len(panel) :]


@pytest.mark.parametrize("share", [0.15, 1])
@pytest.mark.parametrize("ratio", [0.99, 0.7])
def test_cut_never_lowers_its_own_series_nor_moves_an_earlier_week(model, share, ratio):
    is_cut, ratios = np.random.default_rng(1).random(3 * ITEMS) < share, np.ones((3 * ITEMS, 6))
    ratios[is_cut, 2] = ratio
    before, after = means(model), means(model, ratios)
    assert (after[is_cut, 2] >= before[is_cut, 2] * (1 - 1e-5)).all()
    np.testing.assert_allclose(after[:, :2], before[:, :2], rtol=1e-5)


@pytest.mark.parametrize("shards", [1, 2])
def test_guide_that_sees_no_offers_takes_no_lift_back(shards):
    recipe = {"kind": "reconcile", "base": SMOOTHING, "guide": {"kind": "ses"}, "tolerance": 0.3}
    is_offered = (pl.col("item") == "i2") & (pl.col("date") == week(2))
    planned = shop().with_columns(
        price=pl.when(is_offered).then(2.8).otherwise("price"),
        promo=pl.when(is_offered).then(1).otherwise("promo"),
    )

    def lifts(recipe):
        before, after = (
            m5lgb.train(
                recipe_from(recipe),
                m5lgb.read(sales, horizon=HORIZON),
                0,
                shards=shards,
                tracking={"enabled": False},
            )
            .forecast()
            .drop_nulls(["store", "item"])["mean"]
            for sales in (shop(), planned)
        )
        return (after / before).to_numpy()

    alone = lifts(recipe | {"method": "bottom_up"})
    assert alone.max() > 3
    np.testing.assert_allclose(lifts(recipe | {"keeps_lifts": True}), alone, rtol=1e-4)


def test_rise_above_every_past_price_sells_less():
    model = fitted(SMOOTHING, read())
    assert np.median(means(model, 1.2) / means(model)) < 0.9


def test_later_promotions_that_tip_the_usual_lift_leave_the_first_week_alone():
    rng = np.random.default_rng(2)
    promo = np.tile(np.arange(46) % 9 < 4, (6, 1)) & (np.arange(46) < 40)
    sales = rng.poisson(30 * (1 + 2 * (promo := rng.permuted(promo, axis=1)))[:, :40])
    panel = panel_of(sales, 20, known={"promo": Grid.from_values(promo).padded(60)})
    model = fitted(m5lgb.recipe("quick", *SMALL).items, panel)

    def first_day(on):
        planned = np.hstack([promo[:, :40], np.tile(on * (np.arange(20) > 0), (6, 1))])
        return predicted(model, replace(panel, known={"promo": Grid.from_values(planned)})).mean

    np.testing.assert_allclose(first_day(1)[:, 0], first_day(0)[:, 0], rtol=1e-5)


def new_item(prices, promo=0, step=SMOOTHING, **settings):
    """A new item's forecast in one store by week, if it is planned from the third week on."""
    dates = [week(number) for number in range(2, HORIZON)]
    plan = pl.DataFrame({"date": dates, "price": prices}).with_columns(
        item=pl.lit("new"), promo=promo
    )
    panel = read(future=plan, **settings)
    is_it = (panel.series["item"] == "new") & (panel.series["store"] == "s0")
    return predicted(fitted(step, panel), panel).mean[-len(panel) :][is_it.arg_max()]


@pytest.mark.parametrize("step", [SMOOTHING, STANDARDIZED], ids=lambda step: step["kind"])
def test_new_item_follows_its_planned_launch_price_and_promotion(step):
    listed = {"step": step, "attributes": pl.DataFrame({"store": ["s0"], "item": ["new"]})}
    plain = new_item([4.0] * 4, **listed)
    assert plain[:2].tolist() == [0, 0]
    assert plain[2:] == pytest.approx(70, rel=0.25)
    assert new_item([4.0] * 4, 1, **listed)[2:] == pytest.approx(2 * plain[2:], rel=0.15)
    assert new_item([4.0, 4, 3, 4], **listed)[4] == pytest.approx(plain[4] / 0.75**2, rel=0.2)
    assert (new_item([2.0] * 4, **listed)[2:] > 1.2 * plain[2:]).all()


def test_cheaper_item_that_is_like_another_is_no_promotion_from_its_launch():
    like = {"old": ["i2"], "new": "new", "date": week(2), "factor": 0.5, "keep_old": "yes"}
    assert new_item([2.0] * 4, successors=pl.DataFrame(like))[2:] == pytest.approx(30, rel=0.15)


@pytest.mark.parametrize("shards", [1, 2])
def test_run_gives_elasticities_and_its_what_if_gives_revenue(shards, capsys):
    shop().write_csv("sales.csv")
    job = ["data.path=sales.csv", f"horizon={HORIZON}", "cv.folds=0", f"shards={shards}", *SMALL]
    command("train", "+experiment=quick", *job, "output=o", UNTRACKED)
    table = pl.read_csv("o/elasticities.csv")
    elastic = table.filter(~pl.col("item").is_in(["i0", "i7"]))
    assert table.height == 3 * ITEMS
    assert elastic["elasticity"].to_numpy() == pytest.approx(ELASTICITY, abs=0.5)
    holds = pl.lit(ELASTICITY).is_between("elasticity_low", "elasticity_high")
    assert elastic.select(holds.mean()).item() > 0.8
    assert table.filter(item="i0")["elasticity"].to_numpy() == pytest.approx(0, abs=0.3)
    assert set(table.filter(learned_from="other series")["item"]) == {"i7"}

    pl.DataFrame({"date": [week(0)], "item": "i2", "price": 3}).write_csv("cut.csv")
    command("predict", "run=o", "data.future=cut.csv", "output=w", UNTRACKED)
    assert "in revenue" in capsys.readouterr().out

    def revenue(run, prices):
        files = Path(run, "forecast.parquet")
        rows = pl.read_parquet(files).drop_nulls(["store", "item"])
        price = pl.col("item").replace_strict(prices, default=4)
        return rows.select((pl.col("mean") * price).sum()).item()

    expected = [revenue("o", {"i1": 2}), revenue("w", {"i1": 2, "i2": 3})]
    assert json_of("w", "difference.json")["revenue"] == pytest.approx(expected, rel=1e-4)
    total = pl.read_csv("w/difference.csv").select("revenue_before", "revenue_after").row(0)
    assert total == pytest.approx(expected, rel=1e-4)

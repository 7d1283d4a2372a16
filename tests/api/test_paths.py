import numpy as np
import polars as pl
import pytest

import m5lgb
from support import sales_table

OFF = {"enabled": False}


def _run(model):
    """A run on sales that move together from day to day."""
    table = sales_table(items=[f"item {n}" for n in range(8)])
    days = table["date"].rank("dense").to_numpy()
    rng = np.random.default_rng(0)
    units = rng.poisson(20 * rng.lognormal(0, 0.12, days.max() + 1)[days])
    sales = m5lgb.read(table.select("date", "store", "item", units=units))
    return m5lgb.train(model, sales, folds=0, tracking=OFF)


def test_paths_of_series_add_up_to_their_groups_forecast():
    run = _run(m5lgb.recipe("quick", {"model.items.rounds": 5}))
    paths = run.paths(400, store="north")
    assert paths.columns == ["path", "store", "item", "date", "units"]
    assert paths.equals(run.paths(400, store="north"))
    forecast = run.forecast().filter(store="north")
    group = forecast.filter(pl.col("item").is_null())
    totals = paths.group_by("path", "date").agg(pl.sum("units")).group_by("date")
    width = totals.agg(pl.quantile("units", 0.835) - pl.quantile("units", 0.165))["units"].mean()
    assert width == pytest.approx((group["q0.835"] - group["q0.165"]).mean(), rel=0.15)

    one = run.paths(400, store="north", item="item 3")
    within = paths.filter(item="item 3")
    assert one.drop("path").sort(pl.all()).equals(within.drop("path").sort(pl.all()))
    expected = forecast.filter(item="item 3")["mean"].mean()
    assert one["units"].mean() == pytest.approx(expected, rel=0.05)


def test_paths_need_quantiles_and_a_count():
    run = _run(m5lgb.recipe("store_tweedie", {"model.rounds": 1}))
    with pytest.raises(m5lgb.InputError, match="quantiles"):
        run.paths(10)
    with pytest.raises(m5lgb.InputError, match="count"):
        run.paths(0)

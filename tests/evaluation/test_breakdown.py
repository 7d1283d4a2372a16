import numpy as np
import polars as pl
import pytest

import m5lgb
from support import panel_of, sales_table


@pytest.fixture(scope="module")
def result():
    return m5lgb.backtest(
        "benchmark/quantile_nb",
        m5lgb.read(sales_table(), horizon=7, country="US"),
        origins=["d_10", "d_133"],
    )


@pytest.mark.parametrize("by", [[], "item", ["store", "weekday"], ["fold", "horizon"], ["event"]])
def test_parts_add_up_to_the_scores_and_shares_to_one(result, by):
    totals = result.errors(by).select("wrmsse", "wspl", "wrmsse_share", "wspl_share").sum()
    assert totals.row(0) == pytest.approx((result.wrmsse, result.wspl, 1, 1), rel=1e-5)


def test_errors_by_event_are_those_of_its_days(result):
    (event,) = result.errors("event").filter(pl.col("event").str.contains("King")).to_dicts()
    day = result.frame().filter(date=pl.date(2024, 1, 15))
    error, sold = day["mean"] - day["actual"], day["actual"].sum()
    assert (event["wape"], event["bias"]) == pytest.approx(
        (error.abs().sum() / sold, error.sum() / sold)
    )


def test_the_only_miss_has_the_whole_score_and_unknown_sales_have_none():
    sales = np.tile([1.0, 2, 3, 4, 5, 6, 7], (4, 4))
    sales[2, -2], sales[0, -7:], sales[1, -1] = 50, np.nan, np.nan
    result = m5lgb.backtest("benchmark/snaive", panel_of(sales, groups=2), 1)
    worst = result.errors(["item", "weekday"]).row(0, named=True)
    assert (worst["item"], worst["weekday"]) == ("i00002", "Saturday")
    assert worst["wrmsse"] == pytest.approx(result.wrmsse)


def test_an_unknown_key_is_answered_with_the_nearest(result):
    with pytest.raises(m5lgb.InputError, match="weekday"):
        result.errors(["week_day"])


def test_the_report_shows_errors_by_item_store_and_weekday():
    sales = m5lgb.read(sales_table(), horizon=7)
    run = m5lgb.train("benchmark/naive", sales, 2, tracking={"enabled": False})
    page = (run.path / "report.html").read_text(encoding="utf-8")
    for key in ("item", "store", "weekday"):
        assert f"<td>{run.backtest.errors(key)['wrmsse_share'][0]:.1%}</td>" in page


def test_a_metric_of_ones_own_gets_the_known_sales_and_their_means():
    sales = np.random.default_rng(0).poisson(5, (3, 28)).astype(float)
    sales[0, -1] = np.nan
    result = m5lgb.backtest(
        "benchmark/naive",
        panel_of(sales),
        2,
        metric=lambda actual, mean: (mean - actual).clip(0).mean(),
    )
    excess = (pl.col("mean") - pl.col("actual")).clip(0).mean()
    assert result.metric == pytest.approx(
        result.frame().group_by("cutoff").agg(excess)["mean"].mean()
    )
    with pytest.raises(m5lgb.InputError, match="one number"):
        result.measure(lambda actual, mean: actual - mean)

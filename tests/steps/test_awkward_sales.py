"""Forecasts must stay within reason on sales that are unlike M5's.

Most cases run `quick`, which lacks `best`'s ensemble and quantile blend. test_best_accuracy.py
bounds the errors of `best`.
"""

from dataclasses import replace

import numpy as np
import pytest

from m5lgb import recipe
from support import Frequency, Grid, bottom, cheap, panel_of, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def quick():
    return recipe("quick", "model.items.rows.count=4000")


def sales(rate=10, count=6, periods=300):
    return np.random.default_rng(1).poisson(rate, (count, periods)).astype(float)


def two_stores(values, horizon=28, **fields):
    return replace(panel_of(values, horizon, groups=2), **fields)


@pytest.mark.parametrize(
    ("frequency", "periods", "peak"),
    [(Frequency.WEEKLY, 206, [50, 51]), (Frequency.MONTHLY, 52, [4, 5, 6, 7])],
)
def test_strong_yearly_season_is_kept(quick, frequency, periods, peak):
    rate = np.where(np.isin(np.arange(periods) % frequency.year, peak), 90, 30)
    forecast = run(quick, two_stores(sales(rate, 6, periods), 2, frequency=frequency))
    assert forecast.mean[0] == pytest.approx([540, 540], rel=0.25)


def test_closing_one_store_does_not_lift_the_other(quick):
    closed = np.zeros((6, 328))
    closed[::2, 300:] = 1
    forecast = run(quick, two_stores(sales(), closed=Grid.from_values(closed)))
    assert forecast.mean[:3].mean(axis=1) == pytest.approx([30, 0, 30], rel=0.07)


def test_new_store_comes_on_top_of_the_old(quick):
    values = sales() * np.array([1, 0] * 3)[:, None]
    forecast = run(quick, two_stores(values, listed=np.array([0, 300] * 3)))
    assert forecast.mean[:3].mean(axis=1) == pytest.approx([60, 30, 30], rel=0.1)


def test_store_that_just_opened_does_not_fade(quick):
    values = sales()
    values[1::2, :-15] = 0
    assert run(quick, two_stores(values)).mean[0].mean() == pytest.approx(60, rel=0.12)


def test_sales_by_weight_get_fractional_quantiles(quick):
    quantiles = run(quick, two_stores(sales(50) * 0.004)).quantiles[-6:].mean(axis=(0, 1))
    assert quantiles[[1, 4, 7]] == pytest.approx([0.145, 0.2, 0.257], abs=0.02)


def test_sparse_total_gets_count_quantiles(quick):
    total = run(quick, two_stores(sales(0.02))).quantiles[0]
    assert not total[:, :6].any()
    assert total[:, -1].max() <= 3


def test_past_shutdown_leaves_the_quantiles_within_reason(quick):
    values = sales()
    values[:, -90:-10] = 0
    assert run(quick, two_stores(values)).quantiles[0, :, 6].mean() < 180


def test_sunday_paper_sells_on_the_day_that_nothing_else_does(quick):
    values, sunday = sales(20, 8), np.arange(328) % 7 == 6
    values[:6, sunday[:300]], values[6:, ~sunday[:300]] = 0, 0
    values[6:] = np.round(values[6:] * 0.4)
    forecast = bottom(quick, two_stores(values))
    assert forecast[6:, sunday[300:]].min() > 2 > forecast[6:, ~sunday[300:]].max()


def test_weekday_that_never_trades_stays_near_zero(quick):
    values = sales()
    values[:, 6::7] = 0
    assert run(quick, two_stores(values)).mean[0, ::7].max() < 0.5


def test_blocks_serve_a_series_younger_than_their_shift():
    values = sales()
    values[0, :-4] = 0
    model = recipe("store_tweedie", "model.strategy=blocks", "model.rounds=10")
    assert bottom(model, two_stores(values, 14))[0].min() > 5


def test_one_bulk_order_barely_lifts_the_total(quick):
    values = sales(50)
    values[0, -2] = 3000
    assert run(quick.groups, panel_of(values.sum(axis=0), 28)).mean[0].mean() < 330


@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_change_that_has_lasted_three_weeks_is_followed(quick, factor):
    total = sales(50).sum(axis=0) * np.where(np.arange(300) < 279, 1, factor)
    forecast = run(quick.groups, panel_of(total, 28)).mean[0].mean()
    assert forecast == pytest.approx(300 * factor, rel=0.15)


@pytest.mark.parametrize(
    ("periods", "lull", "share"), [(70, slice(20), 0.05), (300, slice(240, 270), 0)]
)
def test_soft_launch_or_past_shutdown_leaves_no_echo(quick, periods, lull, share):
    rate = np.full(periods, 30.0)
    rate[lull] *= share
    total = run(quick, two_stores(sales(rate, 6, periods))).mean[0]
    assert total == pytest.approx(np.full(28, 180), rel=0.12)


def test_shutdown_that_still_lasts_is_believed(quick):
    values = sales(30)
    values[:, -40:] = 0
    assert run(quick, two_stores(values)).mean[0].mean() < 30


def test_items_do_not_expect_last_months_fall_again(quick):
    values = sales(np.where(np.arange(300) < 272, 60, 30))
    assert run(quick.items, two_stores(values)).mean[0].mean() > 0.8 * 180


@pytest.mark.parametrize("day", [288, 305])
def test_best_takes_a_stores_first_closure(day):
    closed = np.zeros((6, 328))
    closed[::2, day] = 1
    panel = two_stores(sales() * (1 - closed[:, :300]), closed=Grid.from_values(closed))
    forecast = run(cheap(recipe("best")), panel)
    assert forecast.mean[1:3, 5] == pytest.approx([30 * (day != 305), 30], rel=0.15)

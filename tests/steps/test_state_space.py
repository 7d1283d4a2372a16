"""The parts of the later winners that need no extra recover what was simulated."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from m5lgb.steps.m5.autoregression import _products
from support import M5_QUANTILES, Grid, bottom, panel_of, run

WEEK = np.array([0.7, 0.8, 0.9, 1, 1, 1.4, 1.2])


def test_local_level_finds_the_quantiles_of_steady_counts():
    law = stats.nbinom(10, 1 / 3)
    history = panel_of(law.rvs((30, 700), random_state=0))
    forecast = run({"kind": "local_level", "effects": None}, history)
    found = forecast.quantiles[1:].mean(axis=(0, 1))
    np.testing.assert_allclose(found, law.ppf(M5_QUANTILES), rtol=0.05, atol=0.7)


def test_local_level_follows_a_wandering_level_and_widens_with_the_lead():
    rng = np.random.default_rng(0)
    level = 100 * np.exp(np.cumsum(rng.normal(0, 0.05, (30, 350)), axis=1))
    history = panel_of(rng.poisson(level * np.tile(WEEK, 50)), horizon=28)
    forecast = run({"kind": "local_level"}, history)
    ratio = forecast.mean[1:] / (level[:, -1:] * np.tile(WEEK, 4))
    assert np.abs(ratio - 1).mean() < 0.08
    width = np.ptp(forecast.quantiles[1:, :, [1, -2]], axis=2).mean(axis=0)
    assert width[21] > 1.5 * width[0]


def test_kalman_filter_finds_the_weekdays_a_promotion_and_a_new_level():
    rng = np.random.default_rng(0)
    promo = rng.random((20, 357)) < 0.2
    roots = np.where(np.arange(357) < 280, 5, 8) + 2 * (np.tile(WEEK, 51) - 1) + 1.5 * promo
    sales = rng.poisson(roots**2)[:, :350].astype(float)
    sales[:, 100:130], sales[:5, :60] = np.nan, 0
    mean = bottom({"kind": "kalman"}, panel_of(sales, known={"promo": Grid.from_values(promo)}))
    assert np.abs(mean / roots[:, 350:] ** 2 - 1).mean() < 0.06


def test_kalman_filter_of_slow_sellers_runs_low_unless_its_variance_is_added():
    history = panel_of(np.random.default_rng(0).poisson(0.4, (200, 400)))
    assert bottom({"kind": "kalman"}, history).mean() == pytest.approx(0.4, rel=0.06)
    assert bottom({"kind": "kalman", "unbiased": False}, history).mean() < 0.2


def test_closest_takes_for_each_series_the_member_nearer_its_trend():
    sales = np.full((2, 300), 10.0)
    sales[0, -15:], sales[1, -1] = np.linspace(11, 40, 15), 22
    members = {"last": {"kind": "naive"}, "usual": {"kind": "recent_mean"}}
    mean = bottom({"kind": "closest", "members": members}, panel_of(sales))
    np.testing.assert_allclose(mean[:, 0], [40, sales[1, -7:].mean()], rtol=1e-5)


def test_autoregression_has_the_products_of_the_table_that_it_never_builds():
    rng = np.random.default_rng(0)
    sales, calendar = rng.random((3, 40)), rng.random((2, 35))
    lags = sliding_window_view(sales, 6, axis=1)[..., ::-1].reshape(-1, 6)
    table = np.hstack([lags, np.tile(calendar.T, (3, 1))])
    np.testing.assert_allclose(_products(sales, calendar, 5), table.T @ table)


def test_autoregression_continues_a_cycle_that_no_calendar_has():
    rng = np.random.default_rng(0)
    wave = np.sin(2 * np.pi * (np.arange(414) / 11 + rng.random((20, 1))))
    mean = rng.uniform(50, 200, (20, 1)) * (1 + 0.5 * wave)
    history = panel_of(rng.poisson(mean)[:, :400], horizon=14)
    found = bottom({"kind": "autoregression", "lags": 44}, history)
    assert np.abs(found / mean[:, 400:] - 1).mean() < 0.05


def test_difference_trees_carry_on_a_weekly_pattern_and_its_growth():
    roots = 10 + np.arange(224) / 10 + 5 * np.tile(WEEK, 32) + np.arange(8)[:, None]
    history = panel_of(roots[:, :210] ** 2, horizon=14)
    found = bottom({"kind": "difference_trees", "rounds": 5}, history)
    np.testing.assert_allclose(found, roots[:, 210:] ** 2, rtol=1e-3)


def test_difference_trees_give_slow_sellers_back_what_squaring_a_root_loses():
    history = panel_of(np.random.default_rng(0).poisson(0.5, (100, 200)), horizon=2)
    model = {"kind": "difference_trees", "rounds": 20, "params": {"learning_rate": 0.3}}
    assert bottom(model, history).mean() < 0.25
    assert bottom(model | {"unbiased": True}, history).mean() == pytest.approx(0.5, rel=0.1)


def test_smoothing_lets_a_share_of_each_period_into_the_next():
    history = panel_of([np.tile([0, 8, 0, 0, 0, 0, 0], 4)])
    model = {"kind": "smoothed", "base": {"kind": "snaive"}, "weight": 0.75}
    np.testing.assert_allclose(bottom(model, history)[0, :4], [0, 6, 1.5, 0.375])


def test_normal_layer_gives_each_series_its_own_deviation():
    deviations = np.repeat([2, 10], 20)[:, None]
    history = panel_of(100 + deviations * np.random.default_rng(0).normal(size=(40, 300)))
    model = {"kind": "normal", "base": {"kind": "recent_mean"}, "backtests": 8}
    forecast = run(model, replace(history, horizon=14))
    found = (forecast.quantiles[1:, :, -2] - forecast.mean[1:]) / 1.96
    assert (found / deviations).mean() == pytest.approx(1, abs=0.05)
    assert np.abs(found / deviations - 1).max() < 0.3

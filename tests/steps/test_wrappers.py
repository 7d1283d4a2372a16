from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from m5lgb import InputError, recipe
from m5lgb.steps.combine.reconcile import least_squares_ratios
from m5lgb.steps.prepare.calendar.effects import CalendarEffects
from m5lgb.steps.prepare.calendar.terms import Basis
from support import Grid, bottom, fitted, panel_of, run, state_of

NAIVE, MEAN = {"kind": "naive"}, {"kind": "recent_mean", "periods": 2}
PANEL = panel_of([[2, 4], [8, 2], [10, 6], [4, 8]], horizon=2, groups=2)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [3.5, 3.5, 7, 7]),
        ({"weights": {"a": 3}}, [3.75, 2.75, 6.5, 7.5]),
        ({"method": "geometric"}, np.sqrt([12, 10, 48, 48])),
    ],
)
def test_blend_averages_the_series(settings, expected):
    blend = {"kind": "blend", "members": {"a": NAIVE, "b": MEAN}, **settings}
    assert bottom(blend, PANEL)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"method": "bottom_up"}, [4, 2, 6, 8]),
        ({"method": "top_down"}, [4.4, 2.2, 6.6, 8.8]),
        ({"method": "top_down", "trust": 0.5}, [4.2, 2.1, 6.3, 8.4]),
        ({"method": "middle_out", "by": ["store"], "over": "horizon"}, [4.4, 2.2, 6.6, 8.8]),
        ({"method": "least_squares", "trust": 0.5}, [4.2, 2.1, 6.3, 8.4]),
    ],
)
def test_reconciling_moves_the_series_towards_the_guide(settings, expected):
    model = {"kind": "reconcile", "base": NAIVE, "guide": MEAN, **settings}
    assert bottom(model, PANEL)[:, 0] == pytest.approx(expected)


def test_least_squares_matches_the_dense_solution(small):
    rng, hierarchy, levels = np.random.default_rng(0), small.hierarchy, [1, 3, 5]
    base, sums = (
        rng.uniform(1, 9, len(small)),
        hierarchy.matrix.toarray()[hierarchy.positions(levels)],
    )
    guide = sums @ base * rng.uniform(0.8, 1.2, len(sums))
    root = 1 / np.sqrt(np.r_[base, 3 * (sums @ base)])
    design = np.vstack([np.eye(len(base)), sums]) * root[:, None]
    expected = np.linalg.lstsq(design, np.r_[base, guide] * root)[0]
    found = least_squares_ratios(hierarchy, levels, base[:, None], guide[:, None], trust=0.5)
    np.testing.assert_allclose(base * found[:, 0], expected)


def test_least_squares_stays_non_negative_when_levels_disagree():
    guide = np.array([[0.0], [500], [0]])
    assert least_squares_ratios(PANEL.hierarchy, [1, 2], np.ones((4, 1)), guide, 0.9).min() == 0


@pytest.mark.parametrize(("last", "chosen"), [(7, ["0.1", "0.3"]), (13, ["3.0", "9.0"])])
def test_agreement_walks_to_the_multipliers_nearest_the_guide(last, chosen):
    sales = np.random.default_rng(0).poisson(10, (20, 100))
    sales[:, -1] = last
    features = {"day": {"kind": "calendar", "parts": ["weekend"]}}
    base = recipe("accuracy_2nd").items.replace(features=features, rounds=30)
    agreement = recipe("accuracy_2nd").reconcile.replace(
        base=base, guide=NAIVE, levels=[1], keep=2, multipliers=[0.1, 0.3, 1, 3, 9]
    )
    assert list(state_of(fitted(agreement, panel_of(sales)))) == chosen
    # In a blend, its recipe's screen becomes its `history`.
    screened = recipe("accuracy_2nd").replace(reconcile=agreement)
    blend = fitted({"kind": "blend", "members": {"a": screened, "b": NAIVE}}, panel_of(sales))
    assert list(state_of(blend, "a.reconcile")) == chosen


def test_by_level_takes_each_levels_quantiles_from_its_member(small):
    kernel, naive = {"kind": "quantile_kernel"}, {"kind": "quantile_naive"}
    members = {"a": {"levels": [2, 12], "model": kernel}, "b": {"levels": "all", "model": naive}}
    found = run({"kind": "by_level", "members": members}, small).quantiles
    for model, level in ((kernel, 2), (kernel, 12), (naive, 1), (naive, 9)):
        span = small.hierarchy.span(level)
        np.testing.assert_array_equal(found[span], run(model, small).quantiles[span])
    with pytest.raises(InputError, match="covers the levels"):
        run({"kind": "by_level", "members": {"a": members["a"]}}, small)


def test_calendar_effects_recover_weekday_event_and_promotion_under_a_wandering_level():
    rng, days = np.random.default_rng(0), np.arange(828)
    promo, fair = rng.random((4, 828)) < 0.1, days % 100 == 10
    truth = np.where(days % 7 == 5, 1.4, 1) * np.where(fair, 0.6, 1) * np.where(promo, 1.5, 1)
    level = 2000 * np.exp(rng.normal(0, 0.01, truth.shape).cumsum(axis=1))
    panel = panel_of(
        rng.poisson(level * truth)[:, :800], horizon=28, known={"p": Grid.from_values(promo)}
    )
    events = pl.DataFrame({"date": panel.dates[fair], "name": "Fair", "kind": "Local"})
    effects, panel = CalendarEffects(), replace(panel, events=events)
    factors = effects.factors(panel, effects.estimate(panel), Basis.from_history(panel))
    ratio = factors[:, 800:] / truth[:, 800:]
    assert np.abs(ratio / ratio.mean(axis=1, keepdims=True) - 1).max() < 0.06


def test_level_regression_follows_steady_growth():
    path = 1000 * 1.002 ** np.arange(528)
    sales = np.random.default_rng(0).poisson(np.tile(path[:500], (6, 1)))
    found = bottom({"kind": "level_regression", "effects": None}, panel_of(sales, horizon=28))
    np.testing.assert_allclose(found.mean(axis=0), path[500:], rtol=0.01)

"""Each layer on simulated sales, whose true quantiles are known."""

import numpy as np
import pytest
from scipy import stats

from m5lgb.extend import SeriesForecaster
from m5lgb.steps.intervals import counts
from support import M5_QUANTILES, forget_new_kinds, panel_of, run

MEAN = {"kind": "recent_mean", "periods": 700}
COUNTS = {"kind": "negative_binomial", "stockouts": "seen"}
LAW = stats.nbinom(25, 25 / (25 + 100))  # mean 100, deviation 22
SALES = LAW.rvs((400, 800), random_state=0)


def _series_quantiles(layer, sales):
    panel = panel_of(sales, horizon=28)
    return run({"base": MEAN, **layer}, panel).quantiles[panel.hierarchy.bottom].mean(axis=(0, 1))


@pytest.mark.parametrize(
    ("layer", "tolerance"),
    [
        (COUNTS, 0.02),
        ({"kind": "residuals"}, 0.03),
        ({"kind": "ratios", "empirical": 0, "empirical_median": 0}, 0.03),
        ({"kind": "ratios"}, 0.15),  # 28 days cannot show a 0.005 quantile
        ({"kind": "histogram"}, 0.09),
        ({"kind": "student_t"}, 0.25),  # its tails are heavier than this law's by design
        ({"kind": "student_t", "degrees": 7, "width": 0.95, "backtests": 12}, 0.13),
        ({"kind": "histogram", "half_life_days": 700, "other_weekdays": 1}, 0.05),
        ({"kind": "student_t", "degrees": 50, "backtests": 8}, 0.04),
    ],
    ids=str,
)
def test_layer_recovers_the_true_quantiles(layer, tolerance):
    np.testing.assert_allclose(
        _series_quantiles(layer, SALES), LAW.ppf(M5_QUANTILES), rtol=tolerance
    )


@pytest.mark.parametrize("kind", ["ratios", "residuals", "student_t"])
def test_layer_recovers_the_totals_spread(kind):
    layer = {"kind": kind, "base": MEAN, "backtests": 15, "quantiles": [0.165, 0.835]}
    low, high = run(layer, panel_of(SALES, horizon=28)).quantiles[0].mean(axis=0)
    assert high - low == pytest.approx(2 * 0.974 * LAW.std() * 20, rel=0.15)


def test_negative_binomial_finds_the_chance_of_a_stock_out():
    stocked = np.random.default_rng(0).random(SALES.shape) > 0.1
    found = _series_quantiles(COUNTS, SALES * stocked)
    expected = np.maximum(LAW.ppf(np.maximum(np.array(M5_QUANTILES) - 0.1, 0) / 0.9), 0)
    np.testing.assert_allclose(found, expected, rtol=0.03)


def test_count_quantiles_match_scipy():
    mean, size = (grid.ravel() for grid in np.meshgrid([0, 0.03, 1.7, 55, 4000], [0.02, 2, 900]))
    expected = stats.nbinom.ppf(M5_QUANTILES, size[:, None], (size / (size + mean))[:, None])
    np.testing.assert_array_equal(counts.quantiles(mean, size, np.zeros(1), M5_QUANTILES), expected)


def test_layer_learns_only_from_horizons_that_end_by_its_origin(monkeypatch):
    forget_new_kinds(monkeypatch)
    origins = []

    class Spy(SeriesForecaster):
        kind: str = "spy"

        def means(self, history, parameters):
            origins.append(history.periods)
            return np.ones((len(history), history.horizon))

    run({"kind": "ratios", "base": Spy(), "backtests": 3}, panel_of(SALES[:3, :100], horizon=10))
    assert origins == [90, 80, 70, 100]


def test_likelihood_is_scipys_with_extra_zeros():
    sales, size = np.array([0, 1, 7, 24, 25, 900.0])[:, None], np.array([0.02, 3, 1e5])
    in_stock = stats.nbinom.pmf(sales, size, size / (size + 600 / 0.9))
    expected = 0.9 * in_stock + 0.1 * (sales == 0)
    logs = counts.log_probability(sales, np.array(600.0), size, np.array(0.1))
    np.testing.assert_allclose(logs, np.log(expected), 1e-8)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from m5lgb.evaluation.blend_losses import wrmsse_loss, wspl_loss
from m5lgb.evaluation.comparison import Entry, rank_test
from m5lgb.evaluation.folds import Folds, origins
from m5lgb.evaluation.scores import summarise
from m5lgb.steps.combine.weight_fitting import SquaredLoss, fit_weights
from support import M5_QUANTILES, Forecast, Grid, Scored, Window, panel_of


def test_guides_two_product_example_scores_0_758():
    prices = Grid.from_values(np.array([[5.0] * 3, [6.0] * 3]))
    window = Window(panel_of([[1, 2, 5], [1, 2, 5]], horizon=1, prices=prices), 2)
    # The scales are 2 for the sum and 1 for each product; revenues are $10 and $12.
    mean = np.array([[10 + 2 * 0.77], [5 + 0.8], [5 + 0.7]])
    assert Scored(window, Forecast(mean)).headline()["wrmsse"] == pytest.approx(0.758, abs=5e-4)


def _by_definition(sales, forecast, origin):
    levels = []
    for rows, values in (([sales.sum(axis=0)], slice(1)), (sales, slice(1, None))):
        scores, weights = [], []
        for y, mean, quantiles in zip(
            rows, forecast.mean[values], forecast.quantiles[values], strict=True
        ):
            steps, error = np.diff(np.trim_zeros(y[:origin], "f")), y[origin:, None] - quantiles
            if steps.any():
                loss = np.maximum(error * M5_QUANTILES, error * (np.array(M5_QUANTILES) - 1))
                rmsse = np.sqrt(np.mean((y[origin:] - mean) ** 2) / np.mean(steps**2))
                scores.append([rmsse, loss.mean() / np.abs(steps).mean()])
                weights.append(y[origin - 5 : origin].sum())
        levels.append(np.average(scores, axis=0, weights=weights))
    return np.mean(levels, axis=0)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_scores_match_their_definitions(seed, count):
    rng = np.random.default_rng(seed)
    sales = rng.poisson(3, (count, 30)) * (np.arange(30) >= rng.integers(0, 30, (count, 1)))
    sales[0] = rng.poisson(9, 30)
    panel = panel_of(sales, horizon=5)
    forecast = Forecast.from_bottom(panel.hierarchy, rng.uniform(0, 5, (count, 5)))
    forecast = forecast.with_quantiles(rng.uniform(0, 9, (count + 1, 5, 9)), M5_QUANTILES)
    found = Scored(Window(panel, 25), forecast).headline()
    assert list(found.values()) == pytest.approx(_by_definition(sales, forecast, 25), rel=1e-5)


def test_unknown_sales_add_no_error_at_any_level():
    panel = panel_of([[1, 3, 2, np.nan], [2, 1, 4, 4]], horizon=2)
    forecast = Forecast.from_bottom(panel.hierarchy, np.array([[2.0, 99], [4, 4]]))
    assert Scored(Window(panel, 2), forecast).headline()["wrmsse"] == 0


def test_details_of_one_series_match_a_hand_calculation():
    panel = panel_of([1, 3, 0, 2, 4, 8], horizon=4)
    forecast = Forecast(np.full((2, 4), 4.2)).with_quantiles(
        np.tile([2, 4], (2, 4, 1)), (0.25, 0.75)
    )
    fold = Scored(Window(panel, 2), forecast).in_full()
    level = fold["levels"][-1]
    assert level["quantiles"][0] == pytest.approx(
        {"quantile": 0.25, "wspl": 0.4375, "below": 0.25, "at_or_below": 0.5}
        | {"left": 0.5, "right": 2, "scaled_left": 0.25, "scaled_right": 1}
    )
    assert level["intervals"][0] == pytest.approx(
        {"interval": 0.5, "coverage": 0.5, "coverage_without_ends": 0}
        | {"width": 2, "scaled_width": 1, "scaled_score": 4}
    )
    assert fold["bias"] == pytest.approx(0.2)
    assert [step["wrmsse"] for step in fold["horizon"]] == pytest.approx([2.1, 1.1, 0.1, 1.9])


@pytest.mark.parametrize(("shift", "low", "high"), [(0, 0, 0.01), (2, 0.5, 1)])
def test_true_quantiles_of_counts_are_calibrated_despite_ties(shift, low, high):
    panel = panel_of(stats.poisson(0.7).rvs((500, 60), random_state=0), horizon=28)
    true = np.tile(stats.poisson(0.7).ppf(M5_QUANTILES) + shift, (501, 28, 1))
    forecast = Forecast(np.ones((501, 28))).with_quantiles(true, M5_QUANTILES)
    total, series = summarise([Scored(Window(panel, 32), forecast).in_full()])["levels"]
    assert low <= series["worst_miscalibration"] <= high
    assert total["wspl_of_summed_quantiles"] != total["wspl"]


def test_folds_are_one_horizon_apart_and_end_on_the_last_day():
    assert origins(panel_of(np.ones(1941), horizon=28), Folds()) == [1829, 1857, 1885, 1913]


@pytest.mark.parametrize("loss", [wrmsse_loss, wspl_loss])
def test_fitted_weights_cancel_opposite_errors(loss):
    window = Window(panel_of(np.random.default_rng(0).poisson(50, (5, 40))), 33)
    truth = window.truth(np.zeros((6, 7)))
    members = [Forecast(truth * k).with_quantiles(truth[..., None] * k, [0.5]) for k in (1.1, 0.7)]
    weights = fit_weights([loss(window, members)], np.full(2, 0.5))
    assert weights == pytest.approx([0.75, 0.25], abs=0.01)


@pytest.mark.parametrize("size", [0, 1e-9, 1e9])
def test_default_weights_decide_between_members_that_are_alike(size):
    twins_and_worse = SquaredLoss(size * np.array([[1, 1, 2], [1, 1, 2], [2, 2, 4]]))
    weights = fit_weights([twins_and_worse], np.array([0.6, 0.2, 0.2]), pull=0.01)
    assert weights == pytest.approx([0.7, 0.3, 0] if size else [0.6, 0.2, 0.2], abs=0.01)


def test_class_scores_weigh_by_revenue_or_equally():
    panel = panel_of([[2, 3, 3], [8, 9, 9]], horizon=1)
    scored = Scored(Window(panel, 2), Forecast.from_bottom(panel.hierarchy, np.array([[7.0], [9]])))
    entry = Entry()
    entry.add(scored, 0, {1: 1, 2: 2}, np.array(["smooth", "smooth"]))
    assert entry.by_class("wrmsse", "revenue")["smooth"] == pytest.approx(1)
    assert entry.by_class("wrmsse", "equal")["smooth"] == 2
    assert entry.by_class("wrmsse", "equal")["lumpy"] is None


def test_rank_intervals_have_nemenyis_width():
    errors = np.array([[1, 2, 3]] * 26 + [[2, 1, 3]] * 24, float)
    ranks = rank_test("abc", errors)
    assert [rank["mean_rank"] for rank in ranks] == [1.48, 1.52, 3]
    # The tabled critical value for three methods at 5% is 2.343.
    assert ranks[0]["high"] - ranks[0]["low"] == pytest.approx(2.343 * np.sqrt(12 / 300), abs=1e-3)

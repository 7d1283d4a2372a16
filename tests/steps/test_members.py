"""The members of `best` and the steps that weigh them, each on sales with a known answer."""

import numpy as np
import pytest
from scipy import stats

import m5lgb
from m5lgb.steps.combine.evidence import fallen_silent, shrunk
from m5lgb.steps.intervals.quantile_blend import _averaged, at_probabilities
from support import (
    SMALL_PRETRAINED,
    Grid,
    bottom,
    fitted,
    installed,
    panel_of,
    predicted,
    recipe_from,
    run,
    state_of,
)

DAYS = np.arange(420)
WEEK = np.array([0.6, 0.8, 0.9, 1.0, 1.1, 1.5, 1.1])
BAND = [0.1, 0.5, 0.9]


def noisy(mean, series=20, seed=0):
    return np.random.default_rng(seed).poisson(np.tile(mean, (series, 1)))


def test_smoothing_follows_a_trend_and_a_week():
    days = np.arange(434)
    truth = (50 + 0.5 * days) * WEEK[days % 7]
    forecast = bottom({"kind": "smoothing"}, panel_of(noisy(truth[:420]), 14))
    np.testing.assert_allclose(forecast.mean(axis=0), truth[420:], rtol=0.06)


def test_theta_adds_half_the_slope():
    forecast = bottom({"kind": "theta", "season_rate": 0}, panel_of(100.0 + DAYS, 10))
    np.testing.assert_allclose(np.diff(forecast[0]), 0.5, rtol=0.01)


def test_band_of_smoothing_holds_what_it_states():
    sales = noisy(np.full(434, 40.0), 200)
    history = panel_of(sales[:, :420], 14)
    band = run({"kind": "smoothing", "quantiles": BAND}, history).quantiles[1:]
    inside = (band[..., 0] <= sales[:, 420:]) & (sales[:, 420:] <= band[..., 2])
    assert inside.mean() == pytest.approx(0.8, abs=0.04)


def test_last_year_keeps_the_shape_and_takes_todays_level():
    days = np.arange(2 * 364 + 14)
    truth = 200 * (1 + 0.5 * (days % 364 < 14)) * np.where(days < 500, 1, 2)
    forecast = bottom({"kind": "last_year"}, panel_of(truth[:-14], 14))
    assert forecast[0, 3:11].mean() == pytest.approx(600, rel=0.1)


def test_weight_goes_to_the_member_that_was_right_in_the_replay():
    members = {"flat": {"kind": "recent_mean"}, "weekly": {"kind": "smoothing"}}
    model = recipe_from({"kind": "ensemble", "members": members})
    state = state_of(fitted(model, panel_of(noisy(200 * WEEK[DAYS % 7]), 14)))
    assert model.shares(state)["weekly"] > 0.75


def test_member_that_is_blind_to_offers_loses_its_weight_in_and_between_them():
    random = np.random.default_rng(0)
    offer = np.repeat(random.random((20, 62)) < 0.4, 7, axis=1)
    truth = np.where(offer, 200, 40)
    history = panel_of(
        random.poisson(truth[:, :420]),
        14,
        known={"promo": Grid.from_values(offer.astype(np.float32))},
    )
    effects = {"own": True}
    members = {"aware": {"kind": "smoothing", "effects": effects}, "blind": {"kind": "theta"}}
    model = {"kind": "ensemble", "members": members, "effects": effects, "backtests": 0}
    ratios = bottom(model, history) / truth[:, 420:]
    for days in (offer[:, 420:], ~offer[:, 420:]):
        assert np.median(ratios[days]) == pytest.approx(1, abs=0.1)


def test_member_that_earns_no_weight_is_not_fitted():
    members = {"flat": {"kind": "recent_mean"}, "idle": {"kind": "naive"}}
    settings = {"kind": "ensemble", "members": members, "weights": {"idle": 0}}
    assert set(fitted(settings, panel_of(noisy(np.full(420, 9)))).state) == {"model", "flat"}


def test_evidence_counts_for_less_when_the_windows_disagree():
    def weight(by_window):
        values = np.array(by_window)[:, None]
        return shrunk(lambda some: values[list(some)].mean(axis=0), 4, np.zeros(1), 0.04, 10**6)[0]

    assert weight([0.5] * 4) == pytest.approx(0.5 * 4 / (4 + 2), abs=0.01)
    assert weight([2, -1, 1.5, -0.5]) < 0.05


def test_band_that_was_too_narrow_in_the_replay_is_widened():
    sales = stats.nbinom(5, 5 / 105).rvs((60, 434), random_state=0)
    narrow = {"kind": "quantile_poisson", "quantiles": BAND}
    history, truth = panel_of(sales[:, :420], 14), sales[:, 420:]

    def held(model):
        band = run(model, history).quantiles[1:]
        return ((band[..., 0] <= truth) & (truth <= band[..., 2])).mean()

    assert held({"kind": "quantile_blend", "members": {"narrow": narrow}}) > held(narrow) + 0.15


@pytest.mark.slow
def test_pretrained_model_follows_a_week_and_stores_its_revision():
    model = installed(recipe_from({"kind": "pretrained", "name": SMALL_PRETRAINED}))
    history = panel_of(noisy(200 * WEEK[DAYS % 7], 2), 7)
    learned = fitted(model, history)
    assert len(state_of(learned)["revision"]) == 40
    np.testing.assert_allclose(predicted(learned, history).mean[1], 200 * WEEK, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("law", [stats.poisson(3), stats.nbinom(0.3, 0.3 / 3.3)])
@pytest.mark.parametrize("outer", [[], [0.01, 0.05, 0.95, 0.99]])
def test_pretrained_models_mean_includes_the_tail(monkeypatch, tmp_path, law, outer):
    torch = pytest.importorskip("torch")

    class Oracle:
        quantiles = outer

        def predict_quantiles(self, series, horizon, probabilities):
            return torch.tensor(law.ppf(probabilities)).repeat(len(series), horizon, 1), None

    monkeypatch.setattr("m5lgb.steps.pretrained.chronos._pipeline", lambda *_: Oracle())
    model = installed(recipe_from({"kind": "pretrained", "name": str(tmp_path)}))
    np.testing.assert_allclose(run(model, panel_of(noisy(np.full(60, 3), 1))).mean, 3, rtol=0.1)


@pytest.mark.slow
def test_chronos_2_reads_the_whole_history_and_the_plans_of_each_series_alone(tmp_path):
    chronos = pytest.importorskip("chronos.chronos2")
    pytest.importorskip("torch").manual_seed(0)
    sizes = {"context_length": 1024, "input_patch_size": 16, "input_patch_stride": 16}
    sizes |= {"use_reg_token": True}
    sizes |= {"output_patch_size": 16, "quantiles": [n / 10 for n in range(1, 10)]}
    config = chronos.Chronos2CoreConfig(
        d_model=16, d_kv=8, d_ff=16, num_layers=1, num_heads=2, chronos_config=sizes
    )
    config.chronos_pipeline_class = "Chronos2Pipeline"
    chronos.Chronos2Model(config).save_pretrained(tmp_path)  # with random weights
    sales, columns = noisy(np.full(600, 50), 2), 1.0 + noisy(np.ones(607), 6).reshape(3, 2, -1)

    def forecast(sales=sales, changed=None, **settings):
        values = columns.copy()
        if changed is not None:
            values[changed, 0, 590:] += 3
        prices, promo, visits = map(Grid.from_values, values)
        past = {"visits": visits.until(600)}
        history = panel_of(sales, prices=prices, known={"promo": promo}, past=past)
        return bottom({"kind": "pretrained", "name": str(tmp_path), **settings}, history)

    plain = forecast()
    assert not np.allclose(forecast(sales * np.where(np.arange(600) < 50, 3, 1)), plain)
    for column in range(3):
        moved = forecast(changed=column)
        assert not np.array_equal(moved[0], plain[0])
        np.testing.assert_allclose(moved[1], plain[1], rtol=1e-6)
    alone = forecast(covariates=None)
    np.testing.assert_array_equal(forecast(changed=0, covariates=None), alone)


@pytest.mark.slow
def test_pretrained_model_that_cannot_be_loaded_is_named(tmp_path):
    model = installed(recipe_from({"kind": "pretrained", "name": str(tmp_path)}))
    with pytest.raises(m5lgb.InputError, match="could not be loaded"):
        fitted(model, panel_of(noisy(np.full(420, 9))))


def test_other_members_do_not_bring_back_a_series_that_has_stopped():
    sales = noisy(np.full(420, 9), 4)
    sales[0, -30:] = 0
    members = {
        "short": {"kind": "recent_mean", "periods": 28},
        "long": {"kind": "recent_mean", "periods": 200},
    }
    assert not bottom({"kind": "ensemble", "members": members}, panel_of(sales))[0].any()


def test_members_that_disagree_give_a_wider_band_than_either_has():
    probabilities = stats.norm.cdf([-1, 0, 1])
    apart = np.array([[9.0, 10, 11], [13, 14, 15]]) ** 2
    halves = np.full((2, 1), 0.5)
    low, middle, high = np.sqrt(_averaged(apart, halves, probabilities))
    assert (middle - low, high - middle) == pytest.approx([np.sqrt(1 + 2**2)] * 2, rel=0.01)
    np.testing.assert_allclose(_averaged(apart[[0, 0]], halves, probabilities), apart[0], rtol=1e-6)


@pytest.mark.parametrize("unit", [1, 0.37])
def test_blended_quantiles_are_whole_only_if_the_sales_are(unit):
    member = {"kind": "theta", "quantiles": [0.1, 0.5, 0.9]}
    history = panel_of(noisy(np.full(100, 30)) * unit)
    recipe = {"kind": "quantile_blend", "members": {"only": member}}
    quantiles = run(recipe, history).quantiles[history.hierarchy.bottom]
    assert (quantiles % 1 == 0).all() == (unit == 1)


def test_silence_is_judged_by_how_often_the_series_sold_nothing_before():
    steady, lumpy = np.full(200, 9.0), np.tile([0.0, 0, 0, 40], 50)
    sales = np.array([steady, steady, lumpy, lumpy])
    sales[1, -5:] = sales[2, -5:] = sales[3, -40:] = 0
    assert fallen_silent(panel_of(sales)).tolist() == [False, True, False, True]


def test_few_quantiles_give_the_others():
    roots = np.array([[7.4369, 10, 12.5631]])  # normal, with a deviation of 2
    others = at_probabilities(roots**2, [0.1, 0.5, 0.9], [0.025, 0.25, 0.5, 0.975])
    assert np.sqrt(others[0]) == pytest.approx([5.537, 8.651, 10, 14.463], abs=0.01)

"""The standardized forecast: its baseline, its rows, its networks and their pretraining."""

from dataclasses import replace

import numpy as np
import pretrain
import pytest
from simulator import simulate

import m5lgb
from m5lgb.data.frequency import Frequency
from m5lgb.steps.prepare.calendar.seasonal import Seasonal
from m5lgb.steps.standardized import network as networks
from m5lgb.steps.standardized.baseline import RATES, Baseline
from m5lgb.steps.standardized.cases import Cases
from m5lgb.steps.standardized.network import PROBABILITIES, WEIGHTS, GradientDescent, Network
from m5lgb.steps.standardized.rows import Table, TrainingRows
from m5lgb.steps.standardized.tracks import Tracks
from support import M5_QUANTILES, cheap, fitted, panel_of, predicted, run, storage

STEP = {"kind": "standardized", "networks": 1, "cases": 600, "quantiles": M5_QUANTILES}
UNTUNED = STEP | {"tuning": {"steps": 0}, "trees": None}
WEEK = np.array([0.8, 0.7, 0.9, 1, 1.2, 1.6, 0.8])


def sales_of(periods, series=6, level=30, seed=0):
    return (
        np.random.default_rng(seed).poisson(
            level * np.resize(WEEK, (series, periods + -periods % 7))
        )[:, :periods]
        * 1.0
    )


def tracks_of(sales, horizon=7):
    return Tracks.from_calendar(
        Seasonal.without_effects(panel_of(sales, horizon)), np.arange(len(sales))
    )


def test_smoothed_levels_are_exponential_means_of_the_known_sales():
    sales = np.random.default_rng(0).gamma(5, 4, (3, 364)).astype(np.float32)
    sales[:, :300], sales[1, -5:] = np.nan, np.nan
    baseline = Baseline.from_sales(sales, Frequency.DAILY)
    for row, levels in zip(baseline.sales, baseline.levels, strict=True):
        known = row[~np.isnan(row)][::-1]
        means = [np.average(known, weights=(1 - rate) ** np.arange(len(known))) for rate in RATES]
        assert levels == pytest.approx(means, rel=1e-4)


def test_baseline_takes_out_a_real_week_and_believes_none_in_noise():
    noise = np.random.default_rng(0).poisson(30, (20, 364))
    weekly, flat = (
        Baseline.from_sales(np.float32(x), Frequency.DAILY) for x in (sales_of(364, 20), noise)
    )
    assert weekly.cycle.mean(axis=0) == pytest.approx(WEEK, abs=0.03)
    assert np.abs(flat.cycle - 1).mean() < 0.01
    assert flat.spread.mean() == pytest.approx(0.8 * 30**0.5, rel=0.1)  # Poisson's absolute error


@pytest.mark.parametrize("origin", [1, 30, 500, 780])
def test_case_sees_none_of_its_series_later_sales(origin):
    sales = sales_of(800)
    tracks, later = (
        tracks_of(sales, 400),
        tracks_of(np.where(np.arange(800) < origin, sales, 999), 400),
    )
    later = replace(
        later,
        total=replace(
            later.total,
            values=np.where(np.arange(800) < origin, tracks.total.values, np.float32(9)),
        ),
    )
    cases = Cases(tracks, np.arange(6), np.full(6, origin), np.tile([0, 6, 363, 399], (6, 1)))
    one, other = (Table.from_cases(c, False) for c in (cases, replace(cases, tracks=later)))
    np.testing.assert_array_equal(one.values, other.values)
    assert np.isfinite(one.values).all()


def test_columns_are_those_that_stored_weights_were_trained_on():
    """If this fails, stored models would be misread. A change needs a new kind of step."""
    wave = 20 + 5 * np.sin(np.arange(4)[:, None] + np.arange(800) / 58) + np.arange(800) ** 2 % 11
    table = Table.from_cases(
        Cases.at_the_end(tracks_of(wave.round() * np.resize(WEEK * 10, 800)), 7), False
    )
    assert storage.digest(table.names) == "cfb3679a95cb68155c0c48c966194829"
    places = np.arange(1, len(table.names) + 1)
    assert np.abs(table.values).mean(axis=0) @ places == pytest.approx(3894.80, rel=1e-4)
    assert {net.layers[0].shape[0] for net in networks.pretrained()} == {len(table.names) + 1}
    assert WEIGHTS.stat().st_size < 2e6


def test_gradients_are_those_of_finite_differences(monkeypatch):
    rng = np.random.default_rng(0)
    network = Network([np.float64(layer) for layer in Network.untrained(5, 8, 2, rng).layers])
    table, slopes = rng.normal(size=(9, 5)), rng.normal(size=(9, 1 + len(PROBABILITIES)))
    monkeypatch.setattr(networks, "_loss_slopes", lambda *_: slopes.copy())

    def loss():
        return (np.arcsinh(network.predict(table)) * slopes).sum()

    gradients = network.gradients(table, np.zeros(9), np.zeros(9))
    for layer, gradient in zip(network.layers, gradients, strict=True):
        before, step = loss(), 1e-7 * rng.normal(size=layer.shape)
        layer += step
        assert loss() - before == pytest.approx((gradient * step).sum(), rel=1e-3)


def test_training_finds_the_mean_and_the_quantiles_of_skewed_errors():
    rng = np.random.default_rng(0)
    errors = np.float32(2 * rng.exponential(size=20_000) - 1)
    table = Table(np.ones((len(errors), 2), np.float32), ["one", "two"])
    rows = TrainingRows(table, errors, errors * 0 - 9, errors, errors)
    training = GradientDescent(steps=600, rate=0.02, batch=512, jitter=0)
    mean, *quantiles = (
        Network.untrained(2, 8, 1, rng).trained(rows, training, rng).predict(table.values[:1])[0]
    )
    assert mean == pytest.approx(1, abs=0.1)
    assert [(errors < q).mean() for q in quantiles] == pytest.approx(PROBABILITIES, abs=0.02)


def test_untuned_network_knows_shops_that_it_was_not_pretrained_on():
    inside, ratios = [], []
    for seed in range(10**6, 10**6 + 18):
        shop = simulate(seed)
        history = shop.cut(shop.periods - shop.horizon)
        forecast = run(UNTUNED, history).quantiles[-len(shop) :]
        naive = run({"kind": "smoothing", "quantiles": M5_QUANTILES}, history).quantiles[
            -len(shop) :
        ]
        truth = shop.sales[:, history.periods :, None]
        losses = [
            np.nansum((truth - q) * (np.array(M5_QUANTILES) - (truth < q)))
            for q in (forecast, naive)
        ]
        ratios.append(losses[0] / losses[1])
        busy = (forecast[..., 4] > 10) & ~np.isnan(truth[..., 0])
        inside.append(((truth >= forecast[..., 1:2]) & (truth <= forecast[..., 7:8]))[busy])
    assert np.exp(np.log(ratios).mean()) < 0.95
    assert np.concatenate(inside).mean() == pytest.approx(0.95, abs=0.03)


def test_forecast_of_large_sales_does_not_depend_on_their_unit():
    sales = sales_of(200, level=5000)
    one, other = (run(UNTUNED | {"effects": None}, panel_of(sales * k)) for k in (1, 1000))
    np.testing.assert_allclose(other.quantiles, 1000 * one.quantiles, rtol=1e-3)


def test_stored_model_forecasts_with_its_own_weights(monkeypatch):
    history = panel_of(sales_of(100))
    model = fitted(STEP, history)
    before = predicted(model, history).quantiles
    monkeypatch.setattr("m5lgb.steps.standardized.step.pretrained", lambda: pytest.fail("read"))
    np.testing.assert_array_equal(predicted(model, history).quantiles, before)
    assert not np.array_equal(
        model.state["model"]["networks"][0][0], networks.pretrained()[0].layers[0]
    )


@pytest.mark.parametrize(("periods", "horizon"), [(1, 1), (2, 7), (9, 1), (40, 400)])
def test_tiny_histories_and_odd_horizons_keep_the_level(periods, horizon):
    sales = np.vstack([np.full(periods, 20.0), np.zeros(periods), np.full(periods, np.nan)])
    mean = run(STEP, panel_of(sales, horizon)).mean[-3:]
    assert mean[0] == pytest.approx(20, rel=0.2)
    assert not mean[1:].any()


def test_pretraining_is_seeded_and_stores_weights_that_load(tmp_path, monkeypatch):
    def weights():
        rows = TrainingRows.joined([part for seed in range(3) for part in pretrain.shop_rows(seed)])
        return pretrain.pretrained(rows, steps=3, seed=0)

    pretrain.save([weights()], tmp_path / "weights.npz")
    monkeypatch.setattr(networks, "WEIGHTS", tmp_path / "weights.npz")
    (loaded,) = networks.pretrained.__wrapped__()
    for layer, again in zip(loaded.layers, weights().layers, strict=True):
        np.testing.assert_array_equal(layer, again.astype(np.float16))


@pytest.mark.parametrize("wanted", [(0.5,), (0.975, 0.995)])
def test_quantile_of_a_sum_is_the_same_whichever_others_are_asked_for(wanted):
    history = panel_of(sales_of(100), groups=2)
    few, every = (
        run(cheap(m5lgb.recipe("quick", f"quantiles={list(asked)}")), history)
        for asked in (wanted, M5_QUANTILES)
    )
    np.testing.assert_allclose(few.quantiles[:3], every.only(wanted).quantiles[:3], rtol=1e-5)

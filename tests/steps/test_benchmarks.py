"""Each benchmark against a plain loop, a value worked by hand, or a library."""

import logging
import threading
import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import QuantileRegressor
from sklearn.neural_network import MLPRegressor
from statsforecast.models import AutoARIMA, AutoETS

from m5lgb import recipe
from m5lgb.steps.m5.benchmarks.learned import _GlobalFit
from support import (
    M5_QUANTILES,
    ROOT,
    Grid,
    LocalEngine,
    Work,
    bottom,
    fitted,
    panel_of,
    predicted,
    run,
)

RNG = np.random.default_rng(3)
RATES = np.array([0.2, 0.6, 3, 9])[:, None] * np.exp(RNG.normal(0, 0.12, (4, 160)).cumsum(axis=1))
SALES = RNG.poisson(RATES * RNG.gamma(4, 0.25, RATES.shape)) * (
    np.arange(160) >= [[0], [31], [5], [0]]
)
PANEL = panel_of(SALES, horizon=10)
TRIMMED = [np.trim_zeros(row, "f").astype(float) for row in SALES]
Q = np.array(M5_QUANTILES)


def point(name, *overrides, panel=PANEL):
    return bottom(recipe(f"benchmark/{name}", *overrides), panel)


def quantiles(name, *overrides, panel=PANEL):
    return run(recipe(f"benchmark/quantile_{name}", *overrides), panel).quantiles[-len(panel) :]


def levels(y, alpha, start=None):
    path = [y[0] if start is None else start]
    for value in y:
        path.append(alpha * value + (1 - alpha) * path[-1])
    return np.array(path)


def ses(y):
    def error(alpha):
        return np.mean((levels(y, alpha[0])[:-1] - y) ** 2)

    return levels(y, optimize.minimize(error, [0.1], bounds=[(0.1, 0.3)], tol=1e-12).x[0])[-1]


def croston(y, smooth):
    days = np.flatnonzero(y)
    return smooth(y[days]) / smooth(np.r_[1.0, np.diff(days)])


def moving_average(y):
    def error(k):
        return np.mean([(y[t] - y[t - k : t].mean()) ** 2 for t in range(k, len(y))])

    return y[-min(range(2, 15), key=error) :].mean()


def tsb(y):
    results = []
    for a in (0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.8):
        for b in (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3):
            chance, size, error = 1.0, y[0], 0.0
            for value in y[1:]:
                error += (value - chance * size) ** 2
                chance += a * ((value > 0) - chance)
                size += b * (value - size) * (value > 0)
            results.append((error, chance * size))
    return min(results, key=lambda result: result[0])[1]


def bucketed(y, k):
    return ses(y[len(y) % k :].reshape(-1, k).sum(axis=1)) / k


def interval(y):
    return round(np.r_[1, np.diff(np.flatnonzero(y))].mean())


LOOPS = {
    "naive": lambda y: y[-1],
    "recent_mean": lambda y: y[-10:].mean(),
    "ses": ses,
    "ma": moving_average,
    "cro": lambda y: croston(y, lambda x: levels(x, 0.1)[-1]),
    "sba": lambda y: 0.95 * croston(y, lambda x: levels(x, 0.1)[-1]),
    "optcro": lambda y: croston(y, ses),
    "tsb": tsb,
    "adida": lambda y: bucketed(y, interval(y)),
    "imapa": lambda y: np.mean([bucketed(y, k + 1) for k in range(interval(y))]),
}


@pytest.mark.parametrize("name", LOOPS)
def test_flat_benchmark_matches_a_plain_loop(name):
    expected = np.array([[LOOPS[name](y)] * 10 for y in TRIMMED])
    np.testing.assert_allclose(point(name), expected, rtol=5e-3, atol=1e-4)


def test_seasonal_naive_repeats_the_last_week():
    np.testing.assert_array_equal(point("snaive"), np.tile(SALES[:, -7:], 2)[:, :10])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("es", AutoETS), ("arima", AutoARIMA)])
@pytest.mark.filterwarnings("ignore:possible convergence problem")  # from the direct call
def test_automatic_models_are_statsforecasts(name, model):
    panel, options = (
        panel_of(SALES[2:, -70:] + 1, 10),
        {"approximation": True} if name == "arima" else {},
    )
    library = [
        model(season_length=7, **options).forecast(y, 10, level=[95])
        for y in [*panel.sales.astype(float), panel.sales.sum(axis=0, dtype=float)]
    ]
    np.testing.assert_allclose(
        point(f"{name}_bu", panel=panel), np.maximum([f["mean"] for f in library[:2]], 0)
    )
    shares = panel.sales[:, -28:].sum(axis=1) / panel.sales[:, -28:].sum()
    np.testing.assert_allclose(
        point(f"{name}_td", panel=panel), np.outer(shares, library[2]["mean"]), rtol=1e-6
    )
    found = quantiles({"es": "ets"}.get(name, name), panel=panel)[1, :, 7]
    np.testing.assert_allclose(found, library[1]["hi-95"], rtol=1e-5)


def test_top_down_splits_the_total_even_if_no_level_holds_it():
    whole = panel_of(SALES, 10, groups=2)
    by_store = replace(whole, levels=whole.levels[1:])
    np.testing.assert_allclose(point("es_td", panel=by_store), point("es_td", panel=whole))


@pytest.mark.parametrize("name", ["esx", "arimax"])
def test_regressors_carry_snap_and_events_into_the_horizon(name):
    snap, event = RNG.random(130) < 0.3, np.arange(130) % 11 == 3
    path = 100 + 30.0 * snap - 40 * event
    known = {"snap": Grid.from_values(snap[None], np.zeros(1, int))}
    panel = panel_of(path[:120] + RNG.normal(0, 1, 120), 10, known=known)
    events = pl.DataFrame({"date": panel.dates[event], "name": "Fair", "kind": "Local"})
    np.testing.assert_allclose(
        point(name, panel=replace(panel, events=events))[0], path[120:], atol=2
    )


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("com_b", "es_bu arima_bu"),
        ("com_t", "es_td arima_td"),
        ("com_tb", "es_bu es_td"),
        ("com_lg", "mlp gmlp"),
    ],
)
def test_combinations_have_the_papers_members(name, members):
    blend = recipe(f"benchmark/{name}")
    alone = {member: recipe(f"benchmark/{member}").plain() for member in members.split()}
    assert blend.plain()["members"] == alone
    assert (blend.method, blend.weights) == ("mean", {})


def lagged(y, lags):
    scaled = (y - y.min()) / np.ptp(y)
    inputs = np.array([scaled[t - lags : t] for t in range(lags, len(y) + 1)])
    return inputs[:-1], scaled[lags:], inputs[-1:]


def through(model, y, lags):
    inputs, target, latest = lagged(y, lags)
    return y.min() + np.ptp(y) * model.fit(inputs, target).predict(latest)[0]


def test_forest_is_scikit_learns_on_fourteen_scaled_lags():
    forest = RandomForestRegressor(20, max_features=4, min_samples_split=6, random_state=0)
    assert point("rf", "model.trees=20")[3, 0] == pytest.approx(through(forest, TRIMMED[3], 14))


class Networks:
    """The median of two of the organisers' networks."""

    def fit(self, inputs, target):
        shape = {"hidden_layer_sizes": (28,), "activation": "logistic", "max_iter": 500}
        networks = (MLPRegressor(solver="lbfgs", random_state=seed, **shape) for seed in (0, 1))
        self.fitted = [network.fit(inputs, target) for network in networks]
        return self

    def predict(self, inputs):
        return np.median([network.predict(inputs) for network in self.fitted], axis=0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_network_is_scikit_learns_on_fourteen_scaled_lags():
    found = point("mlp", "model.fits=2", panel=panel_of(SALES[3:]))[0, 0]
    assert found == pytest.approx(through(Networks(), TRIMMED[3], 14), rel=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", ["gmlp", "grf"])
def test_global_models_learn_from_twelve_lags_and_two_traits(name, monkeypatch):
    # With 13 periods a series has one window, so the three random ones are known.
    sales = np.random.default_rng(5).integers(0, 9, (40, 13)).astype(float)
    sales[:, 0], sales[:, 1] = 8, 0
    sizes = [y[y > 0] for y in sales]
    intervals = [np.diff(np.flatnonzero(y), prepend=-1).mean() for y in sales]
    traits = np.transpose([intervals, [s.var(ddof=1) / s.mean() ** 2 for s in sizes]])
    traits = (traits - traits.min(axis=0)) / np.ptp(traits, axis=0)
    forest = RandomForestRegressor(20, max_features=4, min_samples_split=6, random_state=0)
    model, setting = (Networks(), "fits=2") if name == "gmlp" else (forest, "trees=20")
    tasks, call = [], _GlobalFit.__call__
    monkeypatch.setattr(_GlobalFit, "__call__", lambda *task: tasks.append(task[0]) or call(*task))
    found = point(name, f"model.{setting}", panel=panel_of(sales))[:, 0]
    [task] = tasks
    inputs = np.hstack([sales[:, :12] / 8, traits]).repeat(3, 0)
    np.testing.assert_allclose(task.inputs, inputs, atol=1e-5)
    np.testing.assert_allclose(task.target, sales[:, 12].repeat(3) / 8)
    np.testing.assert_allclose(task.latest, np.hstack([sales[:, 1:] / 8, traits]), atol=1e-5)
    # Fitted on the task's own numbers, since a network magnifies their rounding.
    expected = 8 * model.fit(task.inputs, task.target).predict(task.latest)
    np.testing.assert_allclose(found, np.maximum(expected, 0), atol=1e-4)


def test_global_model_counts_the_series_too_short_for_it(caplog):
    with caplog.at_level(logging.INFO):
        sales = [SALES[3, -30:], [0] * 28 + [2, 4], [0] * 30]
        assert point("grf", "model.trees=2", panel=panel_of(sales))[1:, 0].tolist() == [3, 0]
    assert "grf could not fit 1 series" in caplog.text


@pytest.mark.parametrize(("probability", "lags"), [(0.75, 28), (0.975, 49)])
def test_forest_quantiles_weigh_the_targets_that_share_a_leaf(probability, lags):
    y = np.random.default_rng(5).gamma(4, 2, 200).astype(np.float32)
    inputs, target, latest = lagged(y, lags)
    forest = RandomForestRegressor(20, max_features=2, min_samples_split=6, random_state=0)
    weights = np.zeros(len(target))
    for tree in forest.fit(inputs, target).estimators_:
        mates = tree.apply(inputs) == tree.apply(latest)
        weights += mates / mates.sum() / 20
    expected = min(v for v in y[lags:] if weights[y[lags:] <= v].sum() >= probability)
    found = quantiles("rf", f"quantiles=[{probability}]", "model.trees=20", panel=panel_of(y))
    assert found[0, 0, 0] == pytest.approx(expected, rel=1e-5)


def test_seasonal_naive_without_a_seasonal_step_has_naives_spread():
    short = panel_of([[3, 5, 4, 9, 6]])
    np.testing.assert_allclose(quantiles("snaive", panel=short), quantiles("naive", panel=short))
    assert quantiles("snaive", panel=short)[0, 0, -1] > 12


@pytest.mark.parametrize("name", ["mlp", "gmlp", "grf", "quantile_rf"])
def test_learners_continue_a_cycle_for_one_step(name):
    cycle = np.array([2, 10, 6, 4, 8])
    panel = panel_of([np.tile(np.roll(cycle, -k), 30) for k in range(5 if name[0] != "g" else 60)])
    cheap = "model.fits=2" if "mlp" in name else "model.trees=30"
    found = (
        quantiles("rf", cheap, panel=panel)[:5, 0, 4]
        if name[0] == "q"
        else point(name, cheap, panel=panel)[:5, 0]
    )
    np.testing.assert_allclose(found, cycle, atol=0.3)


@pytest.mark.parametrize(("probability", "lags"), [(0.75, 14), (0.975, 28)])
def test_quantile_regressions_are_scikit_learns(probability, lags):
    wanted = f"quantiles=[{probability}]"
    linear = through(QuantileRegressor(quantile=probability, alpha=0), TRIMMED[3], lags)
    assert quantiles("lqr", wanted)[3, 0, 0] == pytest.approx(linear, rel=1e-5)
    trees = GradientBoostingRegressor(
        loss="quantile", alpha=probability, n_estimators=20, learning_rate=0.01, random_state=0
    )
    assert quantiles("gbt", wanted, "model.trees=20")[3, 0, 0] == pytest.approx(
        through(trees, TRIMMED[3], lags), rel=1e-5
    )


def fitted_nb(y):
    def loss(log_size):
        return -stats.nbinom.logpmf(
            y, np.exp(log_size), 1 / (1 + y.mean() / np.exp(log_size))
        ).sum()

    size = np.exp(optimize.minimize_scalar(loss, bounds=(-5, 14)).x)
    return stats.nbinom.ppf(Q, size, size / (size + y.mean()))


def free_ses(y):
    def error(p):
        return np.sum((levels(y, *p)[:-1] - y) ** 2)

    fits = (
        optimize.minimize(error, [a, y[:9].mean()], bounds=[(1e-4, 0.9999), (None, None)])
        for a in (0.001, 0.2)
    )
    alpha, start = min(fits, key=lambda fit: fit.fun).x
    return alpha, levels(y, alpha, start)


def type8(values):
    return np.quantile(values, Q, axis=0, method="median_unbiased").T


def normal(mean, variance):
    return np.reshape(mean, (-1, 1)) + np.sqrt(variance)[:, None] * stats.norm.ppf(Q)


def normal_ses(y):
    alpha, path = free_ses(y)
    return normal(
        path[-1], ((y - path[:-1]) ** 2).sum() / (len(y) - 2) * (1 + np.arange(10) * alpha**2)
    )


def simulated(y, step, by_horizon):
    path = free_ses(y)[1]
    errors = np.array([y[t : t + 10] - path[t] for t in range(len(y) - 10, 9, -step)][:100])
    return path[-1] + type8(errors if by_horizon else errors.ravel())


def windowed(y, loss):
    def last(x, q):
        rate = min(np.linspace(0.02, 1, 50), key=lambda a: loss(x - levels(x, a)[:-1], q).sum())
        return levels(x, rate)[-1]

    paths = type8(y[len(y) % 10 :].reshape(-1, 10).T).T
    return np.sort([last(x, q) for x, q in zip(paths, Q, strict=True)])


QUANTILE_LOOPS = {
    "naive": lambda y: normal(y[-1], np.mean(np.diff(y) ** 2) * np.arange(1, 11)),
    "snaive": lambda y: normal(
        np.tile(y[-7:], 2)[:10], np.mean((y[7:] - y[:-7]) ** 2) * (np.arange(10) // 7 + 1)
    ),
    "kernel": lambda y: np.quantile(y, Q),
    "qee": type8,
    "poisson": lambda y: stats.poisson.ppf(Q, y.mean()),
    "nb": fitted_nb,
    "ses": normal_ses,
    "ses_emp": lambda y: free_ses(y)[1][-1] + type8(y - free_ses(y)[1][:-1]),
    "ses_sim_o": lambda y: simulated(y, 1, False),
    "ses_sim_no": lambda y: simulated(y, 10, False),
    "ses_sim_o_fh": lambda y: simulated(y, 1, True),
    "ses_sim_no_fh": lambda y: simulated(y, 10, True),
    "ses_qee_mse": lambda y: windowed(y, lambda e, q: e**2),
    "ses_qee_pl": lambda y: windowed(y, lambda e, q: e * (q - (e < 0))),
}


@pytest.mark.parametrize("name", QUANTILE_LOOPS)
def test_quantile_benchmark_matches_a_plain_loop(name):
    expected = [np.broadcast_to(np.maximum(QUANTILE_LOOPS[name](y), 0), (10, 9)) for y in TRIMMED]
    np.testing.assert_allclose(quantiles(name), expected, rtol=0.02, atol=0.03)


def test_spectrum_analysis_continues_a_trend_and_a_wave():
    path = 100 + 0.2 * np.arange(210) + 10 * np.sin(np.arange(210) * 2 * np.pi / 7)
    found = bottom({"kind": "ssa", "components": 4}, panel_of(path[:200], 10))
    np.testing.assert_allclose(found[0], path[200:], rtol=1e-3)


def test_series_that_a_method_cannot_fit_falls_back_and_is_counted(caplog):
    with caplog.at_level(logging.INFO):
        found = point("es_bu", panel=panel_of([[0] * 28 + [2, 4], [0] * 30]))
    assert found[:, 0].tolist() == [3, 0]
    assert "could not fit 1 series" in caplog.text


def test_library_warnings_stay_muted_when_tasks_overlap(monkeypatch, recwarn):
    second_in, first_out = threading.Event(), threading.Event()

    def fit(self, sales, horizon):
        if sales[0] == 2:
            second_in.wait(5)
        elif sales[0] == 3:
            second_in.set()
            first_out.wait(5)
            warnings.warn("no convergence", stacklevel=1)
        return {"mean": np.ones(horizon)}

    def progress(label, done, count):
        if done:
            first_out.set()

    monkeypatch.setattr(AutoETS, "forecast", fit)
    sales, filters = np.ones((34, 30)), list(warnings.filters)
    sales[31, 0], sales[33, 0] = 2, 3  # the last series of each task
    panel = panel_of(sales)
    predicted(
        fitted(recipe("benchmark/es_bu"), panel), panel, Work(LocalEngine(2), progress=progress)
    )
    assert not recwarn.list
    assert warnings.filters == filters


@pytest.mark.parametrize(("periods", "hours"), [(1900, 2.7), (50, 0.7)])
def test_slow_method_warns_before_it_starts(caplog, monkeypatch, periods, hours):
    monkeypatch.setattr(Work, "map", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        point("arima_bu", panel=panel_of(np.ones((4000, periods))))
    assert f"{hours} core-hours" in caplog.text


def test_every_published_benchmark_ships(m5_folder):
    table = pl.read_csv(m5_folder / "published_wrmsse.csv").filter(kind="benchmark")
    names = table["method"].str.to_lowercase()
    assert len(names) == 24
    assert all((ROOT / f"conf/model/benchmark/{name}.yaml").is_file() for name in names)

"""What holds for every forecaster that ships."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import m5lgb
from m5lgb.pipeline.fitting import fit, predict
from m5lgb.reading.demo import demo
from m5lgb.runs.folder import load_model, save_model
from m5lgb.steps.base import Component, Forecaster
from m5lgb.steps.expectation import Expectation
from support import ROOT, cheap, run

pytestmark = pytest.mark.slow

recipe = cache(m5lgb.recipe)  # Hydra takes seconds over the largest
EXPERIMENTS = sorted(path.stem for path in (ROOT / "conf/experiment").glob("*.yaml"))
BENCHMARKS = sorted(f"benchmark/{p.stem}" for p in (ROOT / "conf/model/benchmark").glob("*.yaml"))
STRATEGIES = [
    f"store_tweedie model.strategy={strategy} model.objective={objective}"
    for strategy, objective in (("blocks", "poisson"), ("recursive", "squared"))
]
WITH_NETWORKS = [
    "accuracy_2nd model.reconcile.guide=networks",
    "uncertainty_3rd model.intervals.base=with_networks",
]
# Kinds that the manual offers, and no shipped recipe has.
OTHER_KINDS = [
    *(
        f"best +model.series.members.other={{kind:{k}}}"
        for k in ("smoothing", "theta", "last_year")
    ),
    "quick +model.last={kind:student_t,base:combine,levels:groups}",
    "quick model.standardized.effects=null",
]
PUBLISHED = [f"{name} budget=published" for name in EXPERIMENTS if name[-3].isdigit()]
# These fit a library's model to each node.
ONE_BY_ONE = ("arima", "ets", "es_bu", "com_", "mlp", "rf", "gbt", "lqr")


def _history(name):
    panel = demo(items=3, days=130).cut(horizon=4)
    if name.startswith("benchmark") and any(part in name for part in ONE_BY_ONE):
        panel = replace(panel.tail(75).take(np.argsort(panel.listed)[:2]), levels=((), panel.keys))
    return panel


def _same(one, other):
    np.testing.assert_array_equal(one.mean, other.mean)
    np.testing.assert_array_equal(one.quantiles, other.quantiles)


@pytest.mark.parametrize(
    "name", EXPERIMENTS + WITH_NETWORKS + OTHER_KINDS + STRATEGIES + PUBLISHED + BENCHMARKS
)
def test_forecast_is_coherent_repeatable_storable_and_blind_to_later_sales(name):
    model, panel = cheap(recipe(*name.split())), _history(name)
    origin, hierarchy = panel.periods - 4, panel.hierarchy
    history = panel.cut(origin)
    fitted = fit(model, history)
    forecast = predict(fitted, history)

    assert forecast.mean.shape == (hierarchy.size, 4)
    assert forecast.mean.any()
    assert (np.isfinite(forecast.mean) & (forecast.mean >= 0)).all()
    summed = hierarchy.aggregate(forecast.mean[hierarchy.bottom])
    np.testing.assert_allclose(forecast.mean, summed, rtol=1e-9)
    if forecast.quantiles is not None:
        assert forecast.quantiles.shape == (hierarchy.size, 4, 9)
        assert (np.diff(forecast.quantiles, prepend=0) >= 0).all()

    sales = panel.sales.copy()
    sales[:, origin:] = 1000
    other = replace(panel, sales=sales).cut(origin)
    save_model(fit(model, other), Expectation.from_panel(other), Path("model"))
    _same(predict(load_model(Path("model"))[0], other), forecast)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_saved_model_forecasts_later_data_with_new_items_and_stores(name):
    panel = demo(items=4, days=130).cut(horizon=4)
    old = np.flatnonzero((np.arange(16) % 4 < 3) & (np.arange(16) < 12))
    forecast = predict(fit(cheap(recipe(name)), panel.take(old).cut(120)), panel)
    selling = panel.sales[:, -28:].mean(axis=1) > 1
    assert selling[12:].any()
    assert np.isfinite(forecast.mean).all()
    assert forecast.mean[panel.hierarchy.bottom][selling].any(axis=1).all()


def test_every_kind_of_forecaster_is_held_to_this_contract():
    names = [*EXPERIMENTS, *OTHER_KINDS, *BENCHMARKS]
    shipped = "".join(str(recipe(*name.split()).plain()) for name in names)
    offered = [
        k for k, c in Component.kinds.items() if issubclass(c, Forecaster) and not c.is_frozen
    ]
    unused = [kind for kind in offered if f"'kind': '{kind}'" not in shipped]
    assert sorted(unused) == ["level_choice", "regressor"]  # which `blend` and a user make


def test_another_seed_gives_another_forecast(small):
    one, other = (run(cheap(recipe("store_tweedie", f"model.seed={n}")), small) for n in (0, 1))
    assert not np.array_equal(one.mean, other.mean)

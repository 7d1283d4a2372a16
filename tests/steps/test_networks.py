"""The networks recover what was simulated, and need their extra only when they run."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import m5lgb
from m5lgb.execution.choice import EngineSettings, open_engine
from support import (
    M5_QUANTILES,
    UNTRACKED,
    Grid,
    LocalEngine,
    Work,
    bottom,
    cheap,
    fitted,
    installed,
    panel_of,
    predicted,
    recipe_from,
    refusal,
    run,
)

pytestmark = pytest.mark.slow

WEEK = np.array([0.5, 0.7, 0.9, 1, 1, 1.6, 1.3])
TRAINING = {"steps": 150, "batch": 64, "rate": 0.02}
SEQUENCE = {"training": TRAINING, "context": 7, "layers": [16]}
FEATURES = {
    "weekday": {"kind": "calendar", "parts": ["weekday"], "categorical": True},
    "known": {"kind": "known"},
}
NETWORKS = {
    "deepar": {"kind": "deepar", **SEQUENCE},
    **{
        law: {"kind": "seq2seq", "likelihood": law, **SEQUENCE}
        for law in ("squared", "student_t", "negative_binomial", "hurdle_poisson")
    },
    "feed_forward": {
        "kind": "feed_forward",
        "features": FEATURES,
        "scaling": {"by": "level"},
        "layers": [16, 8],
        "training": TRAINING | {"batch": 256},
    },
}


def network(settings):
    return installed(recipe_from(settings))


@pytest.mark.parametrize("name", NETWORKS)
def test_network_learns_the_weekdays_and_a_promotion(name):
    rng = np.random.default_rng(0)
    promo = rng.random((30, 217)) < 0.2
    mean = rng.uniform(10, 40, (30, 1)) * np.tile(WEEK, 31) * (1 + promo)
    history = panel_of(rng.poisson(mean)[:, :210], known={"promo": Grid.from_values(promo)})
    found = bottom(network(NETWORKS[name]), history)
    assert np.abs(found - mean[:, 210:]).sum() < 0.1 * mean[:, 210:].sum()


def test_nbeats_continues_a_cycle_from_sales_alone():
    rng = np.random.default_rng(0)
    mean = 200 * (1 + 0.5 * np.sin(2 * np.pi * (np.arange(207) / 11 + rng.random((10, 1)))))
    sizes = {"contexts": [22, 33], "runs": 2, "blocks": 2, "width": 32}
    model = {"kind": "nbeats", **sizes, "training": TRAINING | {"rate": 0.01, "lookahead": 5}}
    found = bottom(network(model), panel_of(rng.poisson(mean)[:, :200]))
    assert np.abs(found / mean[:, 200:] - 1).mean() < 0.06


@pytest.mark.parametrize(
    ("name", "law"),
    [("negative_binomial", stats.nbinom(10, 1 / 3)), ("student_t", stats.t(5, 99, 9))],
)
def test_network_finds_the_quantiles_of_its_law(name, law):
    model = network(NETWORKS[name] | {"quantiles": M5_QUANTILES, "weekday_heads": True})
    forecast = run(model, panel_of(law.rvs((30, 300), random_state=0)))
    found = forecast.quantiles[1:].mean(axis=(0, 1))
    np.testing.assert_allclose(found, law.ppf(M5_QUANTILES), rtol=0.07, atol=0.7)


def test_price_that_is_not_planned_is_not_foreseen():
    sold = np.random.default_rng(0).random((20, 207)) < 0.5
    history = panel_of(10 * sold[:, :200], prices=Grid.from_values(1.0 + sold), planned=False)
    found = bottom(network(NETWORKS["squared"]), history)
    assert abs(found[sold[:, 200:]].mean() - found[~sold[:, 200:]].mean()) < 1


class Refusing:
    def run(self, tasks, count):
        raise AssertionError("A finished task was run again")


NEW_PARTS = ["uncertainty_6th", "accuracy_16th", "accuracy_17th", "accuracy_36th"]
NEW_PARTS += ["accuracy_3rd", "uncertainty_7th", "accuracy_21st"]
NEW_PARTS += ["accuracy_2nd model.reconcile.guide=networks"]


@pytest.fixture(scope="module")
def cluster():
    with open_engine(EngineSettings(kind="dask", workers=1)) as engine:
        yield engine


@pytest.mark.xdist_group("cluster")
@pytest.mark.parametrize("name", NEW_PARTS)
def test_threads_a_cluster_and_a_resumed_run_give_one_forecast(name, small, cluster):
    model, history = (
        cheap(m5lgb.recipe(*name.split())),
        small.tail(100).take(slice(12)).cut(None, 3),
    )
    works = [Work(LocalEngine(2)), Work(cluster, Path("work")), Work(Refusing(), Path("work"))]
    first, *others = (predicted(fitted(model, history, work), history, work).mean for work in works)
    for other in others:
        np.testing.assert_array_equal(other, first)


def test_seed_and_not_the_process_decides_the_weights(small):
    model = cheap(network(NETWORKS["deepar"] | {"dropout": 0.2, "layers": [4, 4]}))
    import torch

    before = torch.get_rng_state()
    first = run(model, small).mean
    assert torch.equal(before, torch.get_rng_state())
    torch.manual_seed(1)
    np.testing.assert_array_equal(run(model, small).mean, first)
    assert not np.array_equal(run(model.replace(seed=1), small).mean, first)
    if not torch.accelerator.is_available():
        np.testing.assert_array_equal(run(model.replace(device="gpu"), small).mean, first)


def test_recipe_that_needs_the_extra_says_so_before_any_work(monkeypatch, capsys):
    monkeypatch.setattr("m5lgb.pipeline.recipe.find_spec", lambda name: None)
    monkeypatch.setattr(Work, "map", None)
    said = refusal(capsys, "train", "+experiment=accuracy_21st", UNTRACKED)
    assert 'pip install ".[neural]"' in said
    for name in ("accuracy_2nd", "uncertainty_3rd"):
        m5lgb.recipe(name).require_extras()


def test_recipes_are_read_without_importing_pytorch():
    code = "import sys, m5lgb; m5lgb.recipe('accuracy_3rd'); sys.exit('torch' in sys.modules)"
    assert subprocess.call([sys.executable, "-c", code]) == 0

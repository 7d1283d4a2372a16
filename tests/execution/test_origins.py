"""A small panel's origins, fitted side by side."""

import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from m5lgb import InputError, recipe
from m5lgb.execution import cores
from m5lgb.execution.local import LocalEngine
from m5lgb.execution.memory import Memory
from m5lgb.execution.work import Work
from m5lgb.pipeline.origins import at_origins
from m5lgb.pipeline.recipe import as_recipe
from m5lgb.steps.base import Learner
from m5lgb.steps.lightgbm.model import LightGBM
from m5lgb.steps.statistical.last_year import LastYear
from support import cheap, panel_of

PANEL = panel_of(np.random.default_rng(0).poisson(5, (6, 120)), groups=2)
ORIGINS = [106, 113, 120]


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda **_: 4)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def forecasts(model, work):
    return [runner.forecast() for _, runner in at_origins(as_recipe(model), PANEL, ORIGINS, work)]


def test_forecasts_are_those_made_in_turn(tmp_path):
    model = cheap(recipe("quick"))
    together, in_turn = (
        forecasts(model, Work(folder=tmp_path)),
        forecasts(model, Work(LocalEngine(1))),
    )
    for one, other in zip(together, in_turn, strict=True):
        np.testing.assert_array_equal(one.mean, other.mean)
        np.testing.assert_array_equal(one.quantiles, other.quantiles)


def test_origins_learn_at_once_and_share_the_cores(monkeypatch):
    met, shares = threading.Barrier(2, timeout=30), []

    def learn(*_):
        met.wait()
        shares.append(cores.cores())
        met.wait()
        return {}

    monkeypatch.setattr(LastYear, "learn", learn)
    list(at_origins(as_recipe(LastYear()), PANEL, ORIGINS[:2], Work()))
    assert (shares, cores.cores()) == ([2, 2], 4)


def test_model_that_may_not_bear_threads_stays_in_the_callers(monkeypatch):
    threads = set()
    monkeypatch.setattr(Learner, "learn", lambda *_: threads.add(threading.current_thread()) or {})
    forecasts(recipe("benchmark/snaive"), Work())
    assert threads == {threading.current_thread()}


def test_error_at_one_origin_is_raised_and_stops_the_others(monkeypatch):
    met, stopped = threading.Barrier(3, timeout=30), []

    def learn(model, history, work):
        met.wait()
        if history.periods == ORIGINS[0]:
            raise InputError("Too short.")
        try:
            for done in range(3000):
                work.report("Fitting", done, 3000)
                time.sleep(0.01)
        except CancelledError:
            stopped.append(history.periods)
        return {}

    monkeypatch.setattr(LightGBM, "learn", learn)
    with (
        closing(at_origins(as_recipe(LightGBM(features={})), PANEL, ORIGINS, Work())) as begun,
        pytest.raises(InputError, match="Too short"),
    ):
        next(begun)
    assert sorted(stopped) == ORIGINS[1:]


def test_threads_that_need_one_result_compute_it_once(tmp_path):
    memory, work, calls = Memory(1000), Work(folder=tmp_path), []

    def slowly(name):
        calls.append(name)
        time.sleep(0.05)
        return {}

    with ThreadPoolExecutor(4) as threads:
        for _ in range(2):
            threads.submit(memory.recall, "key", lambda: slowly("fit"))
            threads.submit(work.map, "Fitting", "key", 1, lambda _: lambda _: slowly("task"))
    assert sorted(calls) == ["fit", "task"]

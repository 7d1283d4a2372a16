import os
import subprocess
import sys

import pytest

from m5lgb.steps.lightgbm.pool import Training
from support import UNTRACKED, command


@pytest.mark.parametrize(
    ("setting", "variable", "threads"), [([], "", 8), ([], "3", 3), (["engine.threads=1"], "", 1)]
)
def test_lightgbm_gets_no_more_threads_than_allowed(monkeypatch, setting, variable, threads):
    given, train = [], Training.__call__
    monkeypatch.setattr("joblib.cpu_count", lambda **_: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    monkeypatch.setattr(Training, "__call__", lambda task, n: given.append(n) or train(task, 1))
    command("train", "cv.folds=0", "model.rounds=2", "model.rows.count=500", *setting, UNTRACKED)
    assert given == [threads]


@pytest.mark.slow
def test_callers_process_is_left_as_it_was():
    script = """
import os, sys
from omegaconf import OmegaConf
import mlflow, optuna, sklearn, m5lgb
before = dict(os.environ), list(sys.meta_path), optuna.logging.get_verbosity()
m5lgb.train("benchmark/naive", m5lgb.read(), folds=0)
assert before[0] == dict(os.environ), set(os.environ.items()) ^ set(before[0].items())
assert not [one for one in sys.meta_path if "m5lgb" in type(one).__module__]
assert not OmegaConf.has_resolver("budget")
"""
    quiet = os.environ | {"MLFLOW_DISABLE_TELEMETRY": "true"}
    subprocess.run([sys.executable, "-c", script], check=True, env=quiet)

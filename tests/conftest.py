import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import m5lgb
from browser import page as page
from services import bucket as bucket
from services import postgres as postgres
from services import web as web
from support import demo

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("M5LGB_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def small():
    """24 series over 420 days, ready for a two-week forecast."""
    return demo(items=6, days=420).cut(horizon=14)


@pytest.fixture(scope="session")
def m5_folder():
    if not os.environ.get("M5LGB_M5"):
        pytest.skip("M5LGB_M5 does not name a folder with M5 and its reference files")
    return Path(os.environ["M5LGB_M5"])


@pytest.fixture(scope="session")
def m5(m5_folder, _own_cache):
    return m5lgb.read(next(m5_folder.glob("*.zip")))

"""A run that format 1 wrote must open in every later version. Never regenerate it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import m5lgb
from support import ROOT, UNTRACKED, command, forecast_of, refusal


@pytest.fixture(autouse=True)
def _stored(_own_folder):
    shutil.unpack_archive(ROOT / "tests/runs/format_1.zip", ".")


def test_stored_models_give_the_stored_forecast():
    command("predict", "run=run", "output=again", UNTRACKED)
    stored, again = forecast_of("run"), forecast_of("again")
    assert stored.columns == again.columns
    np.testing.assert_allclose(again["mean"], stored["mean"], rtol=1e-3)
    np.testing.assert_allclose(again["q0.975"], stored["q0.975"], rtol=1e-3, atol=1)
    assert m5lgb.load("run").predict(m5lgb.read("sales.csv", horizon=7)).equals(again)


def test_stored_run_works_with_every_command_that_takes_one():
    command("report", "run=run", UNTRACKED)
    command("stock", "run=run", UNTRACKED)
    command("compare", "runs=[run]", "output=c", UNTRACKED)
    command("blend", "runs=[run,run]", "output=b", UNTRACKED)
    stored, blended = (json.loads(Path(f, "scores.json").read_text()) for f in ("run", "b"))
    assert blended["wspl"] == pytest.approx(stored["wspl"])


def test_newer_format_asks_for_an_upgrade(capsys):
    manifest = Path("run/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    assert "format 99" in refusal(capsys, "report", "run=run")


def test_stored_name_is_never_imported(capsys):
    index = Path("run/model/index.json")
    index.write_text(index.read_text().replace('"lightgbm"', '"os.system"'))
    assert "Unknown kind 'os.system'" in refusal(capsys, "predict", "run=run")

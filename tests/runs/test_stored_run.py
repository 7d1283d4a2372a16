"""A run and a study that format 1 wrote must open in every later version. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest

import m5lgb
from m5lgb.runs.folder import Run
from support import ROOT, UNTRACKED, command, forecast_of, refusal

STUDIED = ["+experiment=quick", "data.path=sales.csv", "horizon=7", "cv.folds=1"]
STUDIED += ["model.base.base.base.rounds=5", UNTRACKED]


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


@pytest.mark.parametrize("named", [False, True])
def test_stored_study_goes_on_as_it_began(named, capsys):
    shutil.unpack_archive(ROOT / "tests/runs/format_1_study.zip", ".")
    [folder] = Path("runs").iterdir()
    words = ["tune", *STUDIED, "sweep=space.yaml", "tune.trials=3", *[f"output={folder}"] * named]
    command(*words)
    database = f"sqlite:///{(folder / 'study.db').absolute()}"
    assert len(optuna.load_study(study_name="m5lgb", storage=database).trials) == 3
    assert m5lgb.recipe(str(folder / "best.yaml")).base.base.guide.outlier is None
    assert m5lgb.recipe("quick").base.base.guide.outlier is not None
    changed = "model.base.base.base.params.max_depth=2"
    assert "max_depth" in refusal(capsys, *words, changed, f"output={folder}")


def test_unfinished_run_from_before_a_setting_existed_does_without_it(capsys):
    job = ["train", *STUDIED, "output=o"]
    command(*job, "model.base.base.guide.outlier=null")
    before, run = forecast_of("o"), Run(Path("o"))
    identity = run.manifest["identity"]
    del identity["model"]["base"]["base"]["guide"]["outlier"]
    run.update(status="running", identity=identity)
    assert "outlier (None against 1.0)" in refusal(capsys, *job, "model.base.base.guide.outlier=1")
    command(*job)
    assert run.manifest["status"] == "finished"
    assert run.config["model"]["base"]["base"]["guide"]["outlier"] is None
    assert forecast_of("o").equals(before)


def test_newer_format_asks_for_an_upgrade(capsys):
    manifest = Path("run/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    assert "format 99" in refusal(capsys, "report", "run=run")


def test_stored_name_is_never_imported(capsys):
    index = Path("run/model/index.json")
    index.write_text(index.read_text().replace('"lightgbm"', '"os.system"'))
    assert "Unknown kind 'os.system'" in refusal(capsys, "predict", "run=run")

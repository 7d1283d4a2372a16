"""What a released format stored must open in every later version. Never regenerate these."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import optuna
import polars as pl
import pytest

import m5lgb
from m5lgb.cli.arguments import parse
from m5lgb.cli.compose import compose
from m5lgb.models.intervals import negative_binomial
from m5lgb.models.prepare.calendar import effects
from m5lgb.models.statistical.level_signals import LevelSignals
from m5lgb.runs.folder import Run
from support import ROOT, UNTRACKED, command, forecast_of, refusal

pytestmark = pytest.mark.slow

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
    del identity["model"]["groups"]["outlier"]
    run.update(status="running", identity=identity)
    assert "outlier (None against 1.0)" in refusal(capsys, *job, "model.base.base.guide.outlier=1")
    command(*job)
    assert run.manifest["status"] == "finished"
    assert run.config["model"]["groups"]["outlier"] is None
    assert forecast_of("o").equals(before)


def test_unfinished_run_of_an_earlier_version_resumes():
    job = [
        "train",
        "model=benchmark/ses",
        "data.path=sales.csv",
        "horizon=7",
        "output=o",
        UNTRACKED,
    ]
    command(*job)
    run = Run(Path("o"))
    run.update(status="running", format=2, identity=run.manifest["identity"] | {"m5lgb": "0.1.0"})
    command(*job)
    assert (run.manifest["status"], run.manifest["format"]) == ("finished", 3)


def assert_same_forecast(table, stored):
    assert table.columns == stored.columns
    np.testing.assert_allclose(table["mean"], stored["mean"], rtol=1e-4)
    # Quantiles of counts are whole, so rounding may move a rare one by a unit.
    for name in table.select("^q0.*$").columns:
        assert np.isclose(table[name], stored[name], rtol=1e-4).mean() > 0.99


@pytest.mark.parametrize(
    ("archive", "name"),
    [
        *(("format_1_runs", name) for name in ("best", "accuracy", "uncertainty", "blend")),
        *(("format_2_runs", name) for name in ("best", "weekly", "own", "own_weekly")),
    ],
)
def test_stored_recipe_gives_its_forecasts_from_its_own_and_from_newer_sales(archive, name):
    shutil.unpack_archive(ROOT / f"tests/runs/{archive}.tar.xz", ".")
    command("predict", f"run={name}", "output=again", UNTRACKED)
    assert_same_forecast(forecast_of("again"), forecast_of(name))
    newer = ["data.path=newer.csv", "data.future=plans.csv"]
    command("predict", f"run={name}", *newer, "output=newer", UNTRACKED)
    assert_same_forecast(forecast_of("newer"), pl.read_parquet(f"{name}-newer.parquet"))
    command("report", f"run={name}", UNTRACKED)


def test_order_of_the_terms_in_the_code_means_nothing_and_a_lost_one_is_refused(monkeypatch):
    shutil.unpack_archive(ROOT / "tests/runs/format_2_runs.tar.xz", ".")
    sources = [(LevelSignals, "at"), (negative_binomial, "_signals"), (effects, "common_terms")]

    def predict_with(change, chosen):
        with monkeypatch.context() as patch:
            for owner, name in chosen:
                patch.setattr(owner, name, changing(getattr(owner, name), change))
            return m5lgb.load("best").predict(Run.open("best").panel)

    assert_same_forecast(predict_with(reversed, sources), forecast_of("best"))
    for source in sources:
        with pytest.raises(m5lgb.InputError, match="cannot compute"):
            predict_with(lambda terms: terms[1:], [source])


def changing(function, change):
    def changed(*arguments):
        terms = function(*arguments)
        return dict(change(list(terms.items()))) if isinstance(terms, dict) else change(list(terms))

    return changed


def test_study_of_best_by_its_released_paths_goes_on():
    shutil.unpack_archive(ROOT / "tests/runs/format_1_runs.tar.xz", ".")
    data = "data.path=sales.csv data.events=events.csv data.future=plans.csv horizon=14 cv.folds=1"
    guide = "model.base.base.guide.members"
    model = f"model.base.base.base.rounds=12 {guide}.cleared_trees.rounds=8 model.backtests=2"
    words = f"+experiment=best {data} {model} {guide}.plain_trees.rounds=8 {UNTRACKED}".split()
    command("train", "+experiment=study/best.yaml", "output=first", UNTRACKED)
    command("tune", *words, "sweep=space.yaml", "tune.trials=2", "output=study")
    database = f"sqlite:///{Path('study/study.db').absolute()}"
    first, _ = optuna.load_study(study_name="m5lgb", storage=database).trials
    assert Run.open("first").scores["wspl"] == pytest.approx(first.value, abs=1e-4)


def test_newer_format_asks_for_an_upgrade(capsys):
    manifest = Path("run/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    assert "format 99" in refusal(capsys, "report", "run=run")


def test_stored_name_is_never_imported(capsys):
    index = Path("run/model/index.json")
    index.write_text(index.read_text().replace('"lightgbm"', '"os.system"'))
    assert "Unknown kind 'os.system'" in refusal(capsys, "predict", "run=run")


@pytest.mark.parametrize("name", ["best", "quick"])
def test_unfinished_run_of_format_2_goes_on_with_the_recipe_of_that_release(name):
    job = ["data.path=sales.csv", "horizon=7", "cv.folds=0", "model.items.rounds=5", UNTRACKED]
    command("train", f"+experiment=format_2/{name}", *job, "output=o")
    before, run = forecast_of("o"), Run(Path("o"))
    run.update(status="running", format=2)
    command("train", f"+experiment={name}", *job, "output=o")
    assert forecast_of("o").equals(before)


@pytest.mark.parametrize("format", [1, 2])
def test_work_of_a_released_format_gets_a_revised_winner_as_it_was(format):
    arguments = parse(["+experiment=uncertainty_2nd"])
    assert compose("train", arguments)["model"]["items"]["effects"] == {}
    assert compose("train", replace(arguments, format=format))["model"]["items"]["effects"] is None

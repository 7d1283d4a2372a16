import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.runs.writing import locked
from m5lgb.steps.lightgbm.pool import Training
from support import (
    UNTRACKED,
    command,
    forecast_of,
    manifest_of,
    refusal,
    sales_table,
    scores_of,
    storage,
    write_m5,
)

pytestmark = pytest.mark.slow

SMALL = ["train", "+experiment=store_tweedie", "model.rounds=5", "model.rows.count=2000", UNTRACKED]
SUBMISSION = "o/submission_accuracy.csv"


def test_run_folder_holds_what_the_contract_says(capsys):
    command(*SMALL, "cv.folds=2", "output=o")
    forecast, scores = forecast_of("o"), scores_of("o")
    assert " ".join(forecast.columns) == "level item_id dept_id cat_id store_id state_id date mean"
    assert forecast.filter(level=1).select(pl.col("^.*_id$").null_count()).row(0) == (28,) * 5
    assert [fold["origin"] for fold in scores["folds"]] == [1885, 1913]
    assert scores["wrmsse"] == pytest.approx(np.mean([fold["wrmsse"] for fold in scores["folds"]]))
    assert scores["wspl"] is None
    assert len(scores["folds"][0]["levels"]) == 12
    suffixes = {path.suffix for path in Path("o").rglob("[!.]*") if path.is_file()}
    assert suffixes == {".json", ".yaml", ".parquet", ".txt", ".csv", ".html", ".log"}
    assert "\x1b" not in capsys.readouterr().out


def test_every_output_of_the_demo_says_that_it_is_synthetic(capsys):
    command(*SMALL, "cv.folds=1", "output=o")
    assert "SYNTHETIC" in capsys.readouterr().out
    assert pl.read_parquet_metadata("o/forecast.parquet")["synthetic"] == "true"
    assert scores_of("o")["synthetic"]
    for name in ("manifest.json", "submission_accuracy.csv", "importance.csv", "report.html"):
        assert "synthetic" in Path("o", name).read_text(encoding="utf-8").lower()


def test_submission_halves_come_from_their_origins(capsys):
    command("train", "model=benchmark/snaive", "cv.folds=1", "output=o", UNTRACKED)
    sales, rows = m5lgb.read().sales, pl.read_csv(SUBMISSION)
    assert rows["id"][0] == "SYNTHETIC_FOODS_1_001_CA_1_validation"
    np.testing.assert_array_equal(rows[:96, 1:8].to_numpy(), sales[:, 1906:1913])
    np.testing.assert_array_equal(rows[96:, 1:8].to_numpy(), sales[:, 1934:])
    command("train", "model=benchmark/snaive", "cv.folds=0", "output=p", UNTRACKED)
    assert not pl.read_csv("p/submission_accuracy.csv")[:96, 1:].to_numpy().any()
    assert "_validation rows are zero" in capsys.readouterr().err


def test_score_gives_a_runs_own_scores_from_each_of_its_files():
    command("train", "model=benchmark/quantile_ses", "cv.folds=1", "output=o", UNTRACKED)
    own, ids = scores_of("o"), pl.read_csv("o/submission_uncertainty.csv")["id"]
    assert ids.is_unique().all()
    assert len(ids) == forecast_of("o").height // 28 * 18
    wanted = {
        "Total_X_0.005",
        "CA_1_FOODS_1_0.250",
        "WI_SYNTHETIC_FOODS_1_001_0.995",
        "FOODS_X_0.500",
    }
    assert {f"{name}_evaluation" for name in wanted} <= set(ids)
    pl.read_csv(SUBMISSION).reverse().write_csv("reversed.csv")
    files = {"reversed.csv": ["wrmsse"], "o/submission_uncertainty.csv": ["wspl"]}
    for file, metrics in (files | {"o/folds/1913.parquet": ["wrmsse", "wspl"]}).items():
        command("score", f"file={file}", "data.until=d_1913", "output=s")
        found = {name: scores_of("s")[name] for name in ("wrmsse", "wspl") if scores_of("s")[name]}
        assert found == pytest.approx({name: own[name] for name in metrics}, abs=1e-5)


def test_score_reads_the_csv_of_a_users_run():
    sales_table().write_csv("s.csv")
    train = ["train", "model=benchmark/quantile_nb", "data.path=s.csv", UNTRACKED]
    command(*train, "cv.folds=0", "data.until=d_112", "output=a")
    command(*train, "cv.folds=1", "output=b")
    command("score", "file=a/forecast.csv", "data.path=s.csv", "output=s")
    assert scores_of("s")["wspl"] == pytest.approx(scores_of("b")["wspl"])


def test_score_names_what_a_file_lacks(capsys):
    command("train", "model=benchmark/naive", "cv.folds=1", "output=o", UNTRACKED)
    pl.read_csv(SUBMISSION)[1:].write_csv("short.csv")
    assert "FOODS_1_001_CA_1_validation" in refusal(capsys, "score", "file=short.csv")
    assert "has the outcome" in refusal(capsys, "score", "file=o/forecast.parquet")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["+experiment=nope"], "store_tweedie"),
        (["data.path=nowhere"], "does not exist"),
        (["cv.folds=-1"], "cv.folds"),
        (["cv.fold=2"], "fold"),
        (["data.pth=x"], "data.pth is not a setting"),
        (["cv.folds=500"], "need 14028"),
        (["data.until=tomorrow"], "not a date"),
        (["data.only.store=[CA_9]"], "CA_1"),
        (["horizon=[1"], "--help"),
        (["best"], "name=value"),
        (["model.params.bagging_fraction=7"], "bagging_fraction"),
    ],
)
def test_mistake_prints_a_few_lines_and_fails(capsys, words, message):
    assert message in refusal(capsys, "train", UNTRACKED, *words)


def test_multirun_makes_a_run_for_each_value():
    command(
        "train", "-m", "model=benchmark/naive,benchmark/ses", "cv.folds=0", "output=o", UNTRACKED
    )
    assert [manifest_of(f"o/{n}")["name"] for n in (0, 1)] == ["naive", "ses"]


def test_finished_foreign_and_busy_folders_are_left_alone(capsys):
    naive = ["train", "model=benchmark/naive", "cv.folds=0", UNTRACKED]
    command(*naive, "output=o")
    assert "finished run" in refusal(capsys, *naive, "output=o")
    assert "other files" in refusal(capsys, *naive, "output=.")
    with locked(Path("busy")):
        assert "Another command" in refusal(capsys, *naive, "output=busy")


def test_full_disk_loses_only_the_task_in_flight(capsys, monkeypatch):
    job, save, call = [*SMALL, "cv.folds=0", "engine.workers=1"], storage.save, Training.__call__
    command(*job, "output=whole")
    fitted = []

    def fill_up(tree, folder, **how):
        if len(fitted) == 3:
            raise OSError(28, "No space left on device")
        save(tree, folder, **how)

    monkeypatch.setattr(Training, "__call__", lambda *task: fitted.append(1) or call(*task))
    with monkeypatch.context() as patch:
        patch.setattr(storage, "save", fill_up)
        assert "No space left" in refusal(capsys, *job, "output=o")
    assert "did not finish" in refusal(capsys, "report", "run=o")
    assert "model.seed (0 against 1)" in refusal(capsys, *job, "output=o", "model.seed=1")
    assert "data (" in refusal(capsys, *job, "output=o", "data.only.state=[CA]")
    command(*job, "output=o")
    assert len(fitted) == 5  # four stores, one of them twice
    assert forecast_of("o").equals(forecast_of("whole"))


def test_killed_run_resumes_to_the_same_forecast():
    job = [*SMALL, "cv.folds=2", f"data.path={write_m5('m5')}"]
    with subprocess.Popen([sys.executable, "-m", "m5lgb", *job, "output=o"]) as process:
        while len(list(Path("o").glob("work/[!.]*"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert manifest_of("o")["status"] == "running"
    command(*job, "output=o")
    command(*job, "output=whole")
    assert forecast_of("o").equals(forecast_of("whole"))
    assert scores_of("o") == scores_of("whole")


def test_predict_repeats_the_runs_forecast_and_follows_newer_data(capsys):
    sales_table(days=126).write_csv("old.csv")
    sales_table(
        days=140, items=("apple", "pear", "plum", "fig"), stores=("north", "south", "west")
    ).write_csv("new.csv")
    command("train", "+experiment=quick", "data.path=old.csv", "cv.folds=0", "output=o", UNTRACKED)
    command("predict", "run=o", "output=same", UNTRACKED)
    assert forecast_of("same").equals(forecast_of("o"))
    command("predict", "run=o", "data.path=new.csv", "output=later", UNTRACKED)
    later = forecast_of("later")
    assert (later["date"].min() - forecast_of("o")["date"].min()).days == 14
    assert later.filter(store="west", item="fig")["mean"].mean() == pytest.approx(29, rel=0.25)
    pl.read_csv("new.csv").drop("promo").write_csv("bare.csv")
    assert "['promo']" in refusal(capsys, "predict", "run=o", "data.path=bare.csv", UNTRACKED)


def test_score_never_writes_over_a_folder_or_a_run(capsys):
    command("train", "model=benchmark/naive", "cv.folds=1", "output=o", UNTRACKED)
    Path("v1.2").mkdir()
    command("score", f"file={SUBMISSION}", "output=v1.2")
    assert scores_of("v1.2")["wrmsse"] > 0
    assert "is a run" in refusal(capsys, "score", f"file={SUBMISSION}", "output=o")


def test_repeated_multirun_does_only_what_is_missing(capsys):
    sweep = ["train", "-m", "cv.folds=0", "output=o", UNTRACKED]
    command(*sweep, "model=benchmark/naive")
    command(*sweep, "model=benchmark/naive,benchmark/ses")
    assert "o/0 is already finished" in capsys.readouterr().out
    assert manifest_of("o/1")["name"] == "ses"


def test_command_that_saved_nothing_does_not_block_the_corrected_one(capsys):
    sales_table().write_csv("s.csv")
    job = ["train", "data.path=s.csv", "cv.folds=0", "output=o", UNTRACKED]
    assert "needs the key" in refusal(capsys, *job, "+experiment=accuracy_5th")
    command(*job, "model=benchmark/naive")
    Path("s.csv").unlink()
    command("predict", "run=o", "data.future=o/future.csv", "output=what-if", UNTRACKED)
    sales_table().rename({"store": "STORE"}).write_csv("new.csv")
    command("predict", "run=o", "data.path=new.csv", "output=respelt", UNTRACKED)
    assert forecast_of("what-if").equals(forecast_of("respelt"))


def test_tilde_is_the_home_folder_in_every_path(monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    sales_table().write_csv("s.csv")
    job = ["model=benchmark/naive", "data.path=s.csv", "cv.folds=1", UNTRACKED]
    command("train", *job, "output=~/run", "cache=~/tasks")
    command("compare", "runs=[~/run]", "output=~/page", UNTRACKED)
    assert {path.name for path in Path("home").iterdir()} == {"run", "tasks", "page"}
    assert not Path("~").exists()

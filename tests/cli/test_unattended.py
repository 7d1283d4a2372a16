"""What a scheduler sees: exit statuses, logs, signals, and files that are whole or absent."""

import json
import os
import signal
from pathlib import Path

import pytest

from m5lgb.locations import location
from m5lgb.runs.writing import locked
from support import UNTRACKED, command, main, refusal, sales_table, storage

TRAIN = ["train", "model=benchmark/quantile_nb", "data.path=s.csv", "horizon=7", "cv.folds=1"]
TRAIN += ["output=o", UNTRACKED]


@pytest.fixture(autouse=True)
def _sales(_own_folder):
    sales_table().write_csv("s.csv")


def failing(monkeypatch, fault):
    monkeypatch.setattr("m5lgb.jobs.training.forecast_in_turn", lambda *_: fault())


def throw(error):
    raise error


def test_repeat_of_a_finished_job_is_refused_or_on_request_skipped():
    command(*TRAIN)
    before = {path: path.read_bytes() for path in Path("o").glob("[!.]*.*")}
    assert main(TRAIN) == 2
    assert main([*TRAIN, "if_finished=skip"]) == 0
    assert main([*TRAIN, "if_finished=skip", "cv.folds=2"]) == 2
    assert before == {path: path.read_bytes() for path in Path("o").glob("[!.]*.*")}


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(28, "No space"), 75), (PermissionError(), 1), (KeyError(), 1)]
)
def test_status_tells_whether_to_try_again(error, status, monkeypatch):
    failing(monkeypatch, lambda: throw(error))
    assert main(TRAIN) == status


def test_folder_that_another_command_holds_is_worth_another_try():
    with locked(Path("o")):
        assert main(TRAIN) == 75


def test_notices_go_to_stderr_and_with_times_to_the_runs_log(capsys):
    command(*TRAIN)
    capsys.readouterr()
    command("stock", "run=o", "log=json", UNTRACKED)
    printed = capsys.readouterr()
    entries = [json.loads(line) for line in printed.err.splitlines()]
    assert any("empty shelves" in entry["message"] for entry in entries)
    assert "empty shelves" not in printed.out
    lines = Path("o/run.log").read_text().splitlines()
    assert "+00:00 Progress: Fold 1 of 1" in lines[0]
    assert json.loads(lines[-1]) == entries[-1]


def test_fault_shows_no_password(monkeypatch, capsys):
    location("postgresql://shop:hunter%4022@127.0.0.1/sales")
    failing(monkeypatch, lambda: throw(KeyError("hunter@22 was refused")))
    assert main(TRAIN) == 1
    said = capsys.readouterr().err + Path("o/run.log").read_text()
    assert "was refused" in said
    assert "hunter@22 was refused'" not in said


def test_sigterm_cleans_up_and_the_job_resumes(monkeypatch):
    job = [*TRAIN, "model=benchmark/ses", "shards=2"]
    with monkeypatch.context() as patch:
        failing(patch, lambda: signal.raise_signal(signal.SIGTERM))
        assert main(job) == 143
    assert not list(Path().glob(".m5lgb-*"))
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    command(*job)


def test_files_reach_the_disk_before_their_names(monkeypatch):
    named_when_synced = []
    monkeypatch.setattr(os, "fsync", lambda _: named_when_synced.append(Path("tree").exists()))
    storage.save({"frame": sales_table(days=2)}, Path("tree"))
    assert named_when_synced == [False, False, False, True]  # two files, their folder, its parent


def test_empty_settings_and_a_cut_forecast_are_named(capsys):
    command(*TRAIN)
    forecast = Path("o/forecast.parquet")
    forecast.write_bytes(forecast.read_bytes()[:200])
    assert "forecast.parquet is missing or damaged" in refusal(capsys, "stock", "run=o", UNTRACKED)
    Path("o/config.yaml").write_text("")
    assert "config.yaml is empty" in refusal(capsys, "predict", "run=o", UNTRACKED)

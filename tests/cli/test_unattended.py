"""What a scheduler sees: exit statuses, logs, signals, and files that are whole or absent."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from m5lgb.commands.workspace import Workspace
from m5lgb.execution.choice import EngineSettings
from m5lgb.locations import location
from m5lgb.runs.writing import locked
from support import UNTRACKED, command, main, refusal, sales_table, storage

TRAIN = ["train", "model=benchmark/quantile_nb", "data.path=s.csv", "horizon=7", "cv.folds=1"]
TRAIN += ["output=o", UNTRACKED]


@pytest.fixture(autouse=True)
def _sales(_own_folder):
    sales_table().write_csv("s.csv")


def failing(monkeypatch, fault):
    monkeypatch.setattr("m5lgb.commands.train.forecast_origins", lambda *_, **__: fault())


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


@pytest.mark.parametrize(
    "cause",
    [
        OSError("libllvmlite.so: failed to map segment from shared object"),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        RuntimeError("std::bad_alloc"),
        RuntimeError("can't start new thread"),
    ],
)
def test_too_little_memory_is_named_and_not_worth_another_try(cause, monkeypatch, capsys):
    error = OSError("Could not load a library")
    error.__context__ = cause
    failing(monkeypatch, lambda: throw(error))
    assert main(TRAIN) == 1
    assert "not enough memory" in capsys.readouterr().err


@pytest.mark.parametrize("held", ["orders.csv", "orders.xlsx"])
def test_orders_stay_as_they_were_while_a_spreadsheet_holds_one_file(held, monkeypatch):
    command(*TRAIN)
    command("stock", "run=o", "on_hand=0", UNTRACKED)
    before, replace = {path: path.read_bytes() for path in Path("o").glob("orders.*")}, Path.replace

    def as_on_windows(path, target):
        return throw(PermissionError()) if Path(target).name == held else replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert main(["stock", "run=o", "lead_time=3", UNTRACKED]) == 75
    assert before == {path: path.read_bytes() for path in Path("o").glob("orders.*")}


def test_drives_cache_is_emptied_once_before_the_name_on_macos(monkeypatch):
    fcntl, flushes = pytest.importorskip("fcntl"), []
    monkeypatch.setattr("m5lgb.data.storage.sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, how: flushes.append((how, Path("tree").exists())))
    storage.save({"frame": sales_table(days=2)}, Path("tree"))
    assert flushes == [(51, False)]


def test_study_takes_any_seed():
    job = ["+experiment=store_tweedie", "model.rounds=2", *TRAIN[2:], "tune.trials=1"]
    command("tune", *job, f"tune.seed={2**40}")
    assert Path("o/best.yaml").is_file()


def test_folder_that_another_command_holds_is_worth_another_try():
    with locked(Path("o")):
        assert main(TRAIN) == 75


def test_notices_go_to_stderr_and_with_times_to_the_runs_log(capsys):
    command(*TRAIN)
    capsys.readouterr()
    command("stock", "run=o", "log=json", UNTRACKED)
    printed = capsys.readouterr()
    entries = [json.loads(line) for line in printed.err.splitlines()]
    assert any("on_hand=0" in entry["message"] for entry in entries)
    assert "on_hand=0" not in printed.out
    lines = Path("o/run.log").read_text().splitlines()
    assert "+00:00 Progress: Columns. date" in lines[0]
    assert any("+00:00 Progress: Fold 1 of 1" in line for line in lines)
    assert json.loads(lines[-1]) == entries[-1]


def test_fault_shows_no_password(monkeypatch, capsys):
    location("postgresql://shop:hunter%4022@127.0.0.1/sales")
    failing(monkeypatch, lambda: throw(KeyError("hunter@22 was refused")))
    assert main(TRAIN) == 1
    said = capsys.readouterr().err + Path("o/run.log").read_text()
    assert "was refused" in said
    assert "hunter@22 was refused'" not in said


def test_scratch_folder_of_a_killed_command_goes_and_one_in_use_stays():
    with Workspace(EngineSettings(), Path("other")) as running:
        shutil.copytree(running.folder, ".m5lgb-killed")
        command(*TRAIN, "model=benchmark/ses")
        assert list(Path.cwd().glob(".m5lgb-*")) == [running.folder]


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


@pytest.mark.parametrize("words", [["--help"], ["train", "--help"]])
def test_help_into_a_closed_pipe_ends_quietly(words):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        started = [sys.executable, "-m", "m5lgb", *words]
        done = subprocess.run(started, stdout=pipe, stderr=subprocess.PIPE, check=False)
    assert (done.returncode, done.stderr) == (0, b"")

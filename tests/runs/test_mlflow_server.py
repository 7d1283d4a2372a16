"""A real MLflow server on loopback, which keeps the artifacts too."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import expect

from m5lgb.runs.mlflow_calls import import_mlflow
from services import free_port
from support import ROOT, command, forecast_of, main, manifest_of, sales_table

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="no process groups")]

PATIENCE = 120_000  # milliseconds, for a loaded machine
TRAIN = ["train", "model=benchmark/ses", "data.path=s.csv", "cv.folds=1", "output=a"]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("mlflow"), free_port()
    words = f"server --host 127.0.0.1 --port {port} --workers 1 --backend-store-uri sqlite:///s.db"
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with (folder / "log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "mlflow", *words.split()],
            cwd=folder,
            env=os.environ | quiet,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + 180
        while f"running on http://127.0.0.1:{port}" not in (said := (folder / "log").read_text()):
            assert server.poll() is None, said
            assert time.monotonic() < deadline, said
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


@pytest.fixture
def client(url, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    sales_table().write_csv("s.csv")
    import_mlflow()
    from mlflow import MlflowClient

    return MlflowClient(url)


def test_server_gets_the_sales_only_on_request(url, client):
    command(*TRAIN, f"tracking.uri={url}", "tracking.required=true")
    run_id = manifest_of("a")["mlflow"]["run_id"]
    assert "data" not in {file.path for file in client.list_artifacts(run_id)}
    command("log", "run=a", f"tracking.uri={url}", "tracking.sales=true")
    assert "data" in {file.path for file in client.list_artifacts(run_id)}


def test_registered_model_is_fetched_by_tracking_uri_alone(url, client):
    command(*TRAIN, f"tracking.uri={url}", "tracking.required=true")
    logged, expected = manifest_of("a")["mlflow"], forecast_of("a")
    client.create_registered_model("weekly")
    source = f"models:/{logged['model_id']}"
    client.create_model_version("weekly", source, logged["run_id"], model_id=logged["model_id"])
    client.set_registered_model_alias("weekly", "live", "1")
    shutil.rmtree("a")
    models = ["weekly/1", "weekly@live", "weekly/latest", logged["model_id"]]
    for number, run in enumerate([logged["run_id"], *(f"models:/{name}" for name in models)]):
        command(
            "predict", f"run={run}", f"tracking.uri={url}", "data.path=s.csv", f"output={number}"
        )
        assert forecast_of(str(number)).equals(expected)
    assert not [*Path().rglob("mlflow.db"), *Path().rglob("mlruns")]


def test_tutorials_links_open_with_the_best_run_and_the_best_trial_first(url, client, page):
    tracked = ["data.path=s.csv", "cv.folds=3", f"tracking.uri={url}", "tracking.required=true"]
    tracked.append("tracking.experiment=ranked")
    for name in ("snaive", "naive"):  # the newest, which MLflow puts first, is the worst
        command("train", f"model=benchmark/{name}", *tracked)
    Path("space.yaml").write_text("model: {rounds: {low: 2, high: 20}}")
    search = ["model.rounds=1", "sweep=space.yaml", "tune.trials=4", "tune.seed=2"]
    command("tune", *search, "output=t", *tracked)
    experiment = client.get_experiment_by_name("ranked").experiment_id
    runs = [run for run in client.search_runs([experiment]) if run.data.tags["kind"] != "trial"]
    runs.sort(key=lambda run: run.data.metrics["wrmsse"])
    trials = pl.read_csv("t/trials.csv").sort("score")
    assert trials["trial"][0] not in (0, 3), "an order by time would pass"

    tutorial = (ROOT / "docs/tutorials/m5.md").read_text(encoding="utf-8")
    links = re.findall(r"<http://127.0.0.1:5000/#/experiments/1/(\S+)>", tutorial)
    runs_link, trials_link = (f"{url}/#/experiments/{experiment}/{link}" for link in links)
    tab = _opened(page, url, runs_link)
    for place, run in enumerate(runs):
        _expect_row(tab, place, run.info.run_name, run.data.metrics["wrmsse"])
    tab = _opened(page, url, trials_link)
    for place, (number, score) in enumerate(trials.select("trial", "score").rows()):
        _expect_row(tab, place, f"trial {number} ", score)


def _opened(page, url, link):
    tab = page.context.new_page()  # MLflow's own console errors are no faults of ours
    tab.set_viewport_size({"width": 2400, "height": 800})
    # Its assistant could have the server look for a language model elsewhere.
    tab.route(lambda to: not to.startswith(url) or "/assistant/" in to, lambda route: route.abort())
    tab.goto(link, timeout=PATIENCE)
    return tab


def _expect_row(tab, place, name, score):
    """Wait for the row to be so, since the table may be drawn before its view is applied."""
    row = tab.locator(f".ag-row[row-index='{place}']")
    named = row.get_by_role("link", name=re.compile(f"^{re.escape(name)}"))
    expect(named).to_be_visible(timeout=PATIENCE)
    expect(row.get_by_text(str(score)[:6]).first).to_be_visible(timeout=PATIENCE)


def test_server_with_no_logged_models_gets_the_files_and_is_called_too_old(
    url, client, monkeypatch, capsys
):
    no_such_route = type(client)(f"{url}/absent").search_logged_models
    monkeypatch.setattr(type(client), "search_logged_models", no_such_route)
    assert main([*TRAIN, f"tracking.uri={url}", "tracking.required=true"]) == 2
    assert "too old" in capsys.readouterr().err
    files = client.list_artifacts(manifest_of("a")["mlflow"]["run_id"])
    assert "forecast.parquet" in {file.path for file in files}


def test_server_that_is_down_is_worth_another_try(monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as held:  # bound, and not listening
        held.bind(("127.0.0.1", 0))
        store = f"tracking.uri=http://127.0.0.1:{held.getsockname()[1]}"
        assert main(["predict", "run=models:/weekly/1", store]) == 75

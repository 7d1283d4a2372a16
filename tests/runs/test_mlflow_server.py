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

import pytest

from m5lgb.runs.mlflow_calls import import_mlflow
from services import free_port
from support import ROOT, command, forecast_of, main, manifest_of, sales_table

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="no process groups")]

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


def test_tutorials_link_opens_the_runs_with_the_best_first(url, client, page):
    tracked = [f"tracking.uri={url}", "tracking.experiment=ranked", "tracking.required=true"]
    models = ["snaive", "naive"]  # the newest, which MLflow puts first, is the worst
    for name in models:
        command("train", "data.path=s.csv", "cv.folds=1", f"model=benchmark/{name}", *tracked)
    tutorial = (ROOT / "docs/tutorials/m5.md").read_text(encoding="utf-8")
    [view] = re.findall(r"<http://127.0.0.1:5000/#/experiments/1/(\S+)>", tutorial)
    experiment = client.get_experiment_by_name("ranked").experiment_id
    tab = page.context.new_page()  # MLflow's own console errors are no faults of ours
    tab.set_viewport_size({"width": 2400, "height": 800})
    # Its assistant could have the server look for a language model elsewhere.
    tab.route(lambda to: not to.startswith(url) or "/assistant/" in to, lambda route: route.abort())
    tab.goto(f"{url}/#/experiments/{experiment}/{view}", timeout=120_000)
    rows = [tab.locator(f".ag-row[row-index='{place}']") for place in range(2)]
    rows[1].locator("[col-id*=all_folds]").wait_for(timeout=120_000)
    logged = {run.info.run_name: run.data.metrics for run in client.search_runs([experiment])}
    for name, row in zip(models, rows, strict=True):
        words = " ".join(row.all_inner_texts()).split()
        assert name in words
        assert any(word.startswith(str(logged[name]["wrmsse"])[:4]) for word in words)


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

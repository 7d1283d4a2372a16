import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import m5lgb
from support import cheap, command, forecast_of, sales_table

ORIGIN = date(2024, 5, 12)


@pytest.fixture
def store(monkeypatch):
    import mlflow

    uri = f"sqlite:///{Path('runs/mlflow.db').absolute()}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    return mlflow


def _same(answer, forecast):
    answer = answer.with_columns(pl.col("date").str.to_date())
    assert_frame_equal(answer, forecast, check_dtypes=False)


@contextmanager
def _served(uri):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    serve = ["models", "serve", "-m", uri, "--env-manager", "local", "-h", "127.0.0.1", "-p"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", *serve, str(port)],
        env=os.environ | {"PATH": path},
        start_new_session=True,
    )
    try:
        yield lambda frame: _ask(server, port, frame)
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


def _ask(server, port, frame):
    body = json.dumps({"dataframe_records": frame.cast({pl.Date: pl.String}).to_dicts()}).encode()
    request = Request(
        f"http://127.0.0.1:{port}/invocations", body, {"Content-Type": "application/json"}
    )
    for _ in range(600):
        with socket.socket() as probe:
            if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                break
        time.sleep(0.3)
    with build_opener(ProxyHandler({})).open(request, timeout=120) as response:
        return pl.DataFrame(json.load(response)["predictions"], infer_schema_length=None)


@pytest.mark.skipif(os.name == "nt", reason="it ends the server by its process group")
def test_registered_model_is_served_and_predicts_without_its_folder(store):
    table = sales_table()
    sales = m5lgb.read(table, horizon=7, until="2024-05-05", country="GB")
    run = m5lgb.train(cheap(m5lgb.recipe("best")), sales, folds=0, output="trained")
    store.register_model(f"runs:/{run.id}/model", "weekly")
    past = pl.col("date") <= ORIGIN
    table.filter(past).write_csv("newer.csv")
    table.filter(~past).drop("units").write_csv("plans.csv")
    newer = ["run=models:/weekly/1", "data.path=newer.csv", "data.future=plans.csv"]
    command("predict", *newer, "output=here")
    tags = store.get_run(m5lgb.Run("here").id).data.tags
    assert (tags["kind"], tags["model_run_id"]) == ("prediction", run.id)

    shutil.rmtree("trained")
    command("predict", *newer, "output=fetched")
    assert forecast_of("fetched").equals(forecast_of("here"))
    with _served("models:/weekly/1") as ask:
        _same(ask(table.with_columns(units=pl.when(past).then("units"))), forecast_of("here"))


@pytest.mark.parametrize("data", ["frame", "demo"])
def test_logged_model_holds_data_only_and_answers_its_own_example(store, data):
    frame = sales_table().to_pandas()
    sales = m5lgb.read(frame) if data == "frame" else m5lgb.read(only={"store": ["CA_1"]})
    run = m5lgb.train(cheap(m5lgb.recipe("quick")), sales, folds=0)
    uri = f"runs:/{run.id}/model"
    model, folder = (
        store.pyfunc.load_model(uri),
        Path(store.artifacts.download_artifacts(uri, dst_path="got")),
    )
    suffixes = {file.suffix for file in folder.rglob("*")}
    assert suffixes <= {"", ".json", ".parquet", ".txt", ".yaml"}
    assert "lightgbm==" in (folder / "requirements.txt").read_text()
    assert sales.keys[0] in model.metadata.signature.inputs.input_names()
    assert model.predict(model.input_example)["mean"].min() > 0
    assert m5lgb.load(run.id).predict(sales).equals(run.forecast())
    if data == "frame":
        _same(pl.from_pandas(model.predict(frame)), run.forecast())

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
from io import StringIO
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import m5lgb
from m5lgb.runs import pyfunc
from m5lgb.runs.folder import Run
from m5lgb.runs.mlflow_calls import calling_mlflow
from support import cheap, command, forecast_of, sales_table

pytestmark = pytest.mark.slow

ORIGIN = date(2024, 5, 12)
NAIVE = ["model=benchmark/ses", "cv.folds=0", "tracking.enabled=false"]


@pytest.fixture
def store(monkeypatch):
    uri = f"sqlite:///{Path('runs/mlflow.db').absolute()}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    import mlflow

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
    assert suffixes <= {"", ".json", ".parquet", ".txt", ".yaml", ".zip"}
    requirements = (folder / "requirements.txt").read_text().split()
    assert not [line for line in requirements if "m5lgb" in line]
    assert any(line.startswith("lightgbm==") for line in requirements)
    assert sales.keys[0] in model.metadata.metadata["required_columns"]
    assert model.predict(model.input_example)["mean"].min() > 0
    assert m5lgb.load(run.id).predict(sales).equals(run.forecast())
    if data == "frame":
        _same(pl.from_pandas(model.predict(frame)), run.forecast())


def _model_of(store, table, *settings):
    """The model of a run on that table, as MLflow loads it. No tracking store is needed."""
    table.write_csv("s.csv", separator=";")
    command("train", "data.path=s.csv", *NAIVE, *settings, "output=o")
    with calling_mlflow():
        return store.pyfunc.load_model(str(pyfunc.save(Run.open("o"), Path("saved"))))


def _post(model, body, kind):
    """What `mlflow models serve` does with a request."""
    from mlflow.pyfunc.scoring_server import invocations

    answer = invocations(body, kind, model, model.metadata.get_input_schema()).response
    return pl.DataFrame(json.loads(answer)["predictions"], infer_schema_length=None)


def _answers_as_its_run(model, table):
    _same(pl.from_pandas(model.predict(table)), forecast_of("o"))
    _same(_post(model, table.write_csv(), "text/csv"), forecast_of("o"))
    records = table.cast({pl.Date: pl.String}).to_dicts()
    for key in ("dataframe_records", "inputs", "instances"):
        _same(_post(model, json.dumps({key: records}), "application/json"), forecast_of("o"))
    assert model.predict(model.input_example)["mean"].sum() > 0


def test_served_model_leaves_out_the_rows_that_its_run_did(store):
    table = sales_table(days=56, items=("007", "012", "3")).with_columns(Channel=pl.lit("01"))
    table = table.with_columns(pl.lit(None, pl.String).alias("Cancelled at"))
    cancelled = table.with_columns(pl.lit("2024-06-01").alias("Cancelled at"))
    table = pl.concat([table, cancelled, table.with_columns(Channel=pl.lit("02"))])
    filters = ["data.drop.cancelledat=[*]", "data.keep.channel=['01']", "data.only.store=[north]"]
    model = _model_of(store, table, *filters)
    _answers_as_its_run(model, table)
    with pytest.raises(m5lgb.InputError, match="Cancelled at"):
        model.predict(table.drop("Cancelled at"))


def test_served_model_restores_an_id_that_pandas_reads_as_empty(store):
    import pandas as pd

    table = sales_table(days=56, stores=("EU", "NA"))
    model = _model_of(store, table)
    request = pd.read_csv(StringIO(table.write_csv()))
    assert request["store"].isna().any()
    assert model.predict(request).equals(model.predict(table))


def test_served_model_counts_rows_and_reads_dates_as_its_run_did(store):
    table = sales_table(days=70).select(pl.all().repeat_by("units").explode())
    table = table.select(pl.col("date").dt.strftime("%d/%m/%Y"), "store", "item")
    model = _model_of(store, table, "data.columns.units=none")
    _answers_as_its_run(model, table)
    february = table.filter(pl.col("date").str.contains("^0[1-9]/02"))  # alone, either order fits
    assert model.predict(february)["date"].min() == "2024-02-10"


def test_served_model_refuses_thousands_that_csv_made_fractions(store):
    units = pl.format("1.{}", (pl.col("units") + 101).cast(pl.String))
    table = sales_table(days=56).select("date", "store", "item", units=units)
    model = _model_of(store, table, "data.format.decimal=comma")
    _same(pl.from_pandas(model.predict(table)), forecast_of("o"))
    with pytest.raises(Exception, match="unexpected error") as refusal:
        _post(model, table.write_csv(), "text/csv")
    assert "may mark thousands" in str(refusal.value.__context__)


def test_logged_model_holds_no_real_sales(store):
    table = sales_table(days=56).with_columns(pl.col("units") + 7000, price=pl.lit(81.37))
    example = _model_of(store, table).input_example
    assert max(example["units"].max(), example["price"].max()) < 10
    total = f"{table['units'].sum():,} units"
    assert total in Path("o/manifest.json").read_text()
    files = filter(Path.is_file, Path("saved/model").rglob("*"))
    assert [file for file in files if total.encode() in file.read_bytes()] == []


def test_served_model_applies_its_successors(store):
    Path("next.csv").write_text("old,new,date,factor\npear,quince,2024-03-01,2\n")
    table = sales_table(days=56)
    model = _model_of(store, table, "data.successors=next.csv")
    assert forecast_of("o").filter(item="quince")["mean"].sum() > 0
    _answers_as_its_run(model, table)


_WITHOUT_M5LGB = """
import importlib.util, sys
sys.path.append(sys.argv[1])
assert importlib.util.find_spec("m5lgb") is None
import mlflow.pyfunc
from mlflow.pyfunc.scoring_server import invocations
model = mlflow.pyfunc.load_model("saved/model")
print(invocations(open("s.csv").read(), "text/csv", model, None).response)
import m5lgb
assert "m5lgb.zip" in m5lgb.__file__ and m5lgb.recipe("quick")
"""


def test_logged_model_serves_where_m5lgb_is_not_installed(store):
    sales_table().write_csv("s.csv")
    run = m5lgb.train(
        cheap(m5lgb.recipe("quick")), m5lgb.read("s.csv"), folds=0, tracking={"enabled": False}
    )
    with calling_mlflow():
        pyfunc.save(Run.open(run.path), Path("saved"))
    libraries = Path("libraries")
    libraries.mkdir()
    for folder in (Path(one) for one in sys.path if one.endswith("-packages")):
        for entry in folder.glob("*"):
            if "m5lgb" not in entry.name and not (libraries / entry.name).exists():
                (libraries / entry.name).symlink_to(entry)
    alone = [sys.executable, "-I", "-S", "-c", _WITHOUT_M5LGB, str(libraries.absolute())]
    answer = json.loads(subprocess.check_output(alone, text=True))["predictions"]
    _same(pl.DataFrame(answer, infer_schema_length=None), run.forecast())

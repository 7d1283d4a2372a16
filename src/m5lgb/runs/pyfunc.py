"""A run's model in MLflow's format: data, and a copy of m5lgb, in which this module loads it."""

import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import distribution, requires, version
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import polars as pl
from packaging.requirements import Requirement

from m5lgb.data import storage
from m5lgb.pipeline.fitting import Fitted, predict
from m5lgb.reading.sources.frames import from_pandas
from m5lgb.runs import forecast_table, formats
from m5lgb.runs.folder import MANIFEST, Run, load_model
from m5lgb.runs.forecast_table import to_table
from m5lgb.runs.request_example import example
from m5lgb.runs.requests import Form
from m5lgb.steps.expectation import Expectation

DATA = "data/run"  # where MLflow puts the folder that it is given
_PACKAGES = ("m5lgb", "m5lgb.conf", "m5lgb.conf.features")  # a clone keeps them apart


def save(run: Run, scratch: Path, **identity: str) -> Path:
    """Write the run without its sales and forecasts as an MLflow model, and return its folder."""
    import mlflow.pyfunc
    from mlflow.models import Model

    data, code, model = scratch / "run", scratch / "m5lgb.zip", Model(**identity)  # type: ignore[arg-type]
    some = run.sharded.shards[0].load() if run.sharded else run.panel
    whole_units = not np.any(some.sales[:, -some.frequency.year :] % 1 > 0)
    form = Form.from_panel(run.outline, run.config["data"], whole_units)
    shutil.copytree(run.model_path, data / "model")
    for name in ("config.yaml", "scores.json"):
        shutil.copyfile(run.path / name, data / name)
    manifest = run.manifest  # whose notes tell of units sold, and of single orders
    manifest |= {"screened": [], "data": manifest["data"] | {"notes": []}}
    (data / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
    storage.save(form.to_tree(), data / "form")
    _zip_package(code)
    mlflow.pyfunc.save_model(
        str(scratch / "model"),
        loader_module=__name__,
        data_path=str(data),
        code_paths=[str(code)],
        mlflow_model=model,
        signature=_signature(forecast_table.scan(run.forecast_path()).collect_schema()),
        input_example=example(form, some).to_pandas(),
        pip_requirements=_requirements(run),
        metadata={"required_columns": form.required, "optional_columns": form.optional},
    )
    model.flavors["python_function"]["code"] += f"/{code.name}"  # which goes on Python's path
    model.save(str(scratch / "model" / "MLmodel"))
    return scratch / "model"


def _signature(forecast: dict[str, pl.DataType]) -> Any:
    """Return the model's signature. It names no inputs, since the reader checks those.

    Given their schema, MLflow refuses a Polars frame, drops the columns that it does not name, and
    either fixes each column's type or cannot parse CSV.
    """
    from mlflow.models import ModelSignature
    from mlflow.types.schema import ColSpec, ParamSchema, ParamSpec, Schema

    kinds = {pl.Int16: "long", pl.Float64: "double", pl.Float32: "double", pl.Boolean: "boolean"}
    outputs = [
        ColSpec(kinds.get(dtype.base_type(), "string"), name, name in ("level", "date", "mean"))
        for name, dtype in forecast.items()
    ]
    params = ParamSchema([ParamSpec("complete", "boolean", False)])
    return ModelSignature(outputs=Schema(list(outputs)), params=params)


def _zip_package(path: Path) -> None:
    """Write m5lgb as one file, since MLflow uploads a folder with a request for each file in it."""
    members = {
        n: file for one in _PACKAGES for n, file in _within(files(one), one.replace(".", "/"))
    }
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, file in members.items():
            archive.writestr(name, file.read_bytes())
        about = distribution("m5lgb")  # runs and saved tasks name its version
        archive.writestr(f"m5lgb-{about.version}.dist-info/METADATA", str(about.metadata))


def _within(folder: Traversable, place: str) -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        if not entry.name.startswith((".", "__pycache__")):
            name = f"{place}/{entry.name}"
            yield from _within(entry, name) if entry.is_dir() else [(name, entry)]


def _requirements(run: Run) -> list[str]:
    """Return what m5lgb and the recipe's extras need, at the versions that are installed."""
    extras = ["", *dict(run.fitted.recipe.extras())]
    names = {
        needed.name
        for needed in map(Requirement, requires("m5lgb") or ())
        if not needed.marker or any(needed.marker.evaluate({"extra": one}) for one in extras)
    }
    return [f"{name}=={version(name).partition('+')[0]}" for name in sorted(names)]


@dataclass(frozen=True, eq=False)
class _Served:
    fitted: Fitted
    expects: Expectation
    form: Form

    def predict(self, model_input: Any, params: Any = None) -> Any:
        complete = bool(params and params.get("complete"))
        form = self.form.with_texts(self.expects.texts_of(self.form.columns["known"]))
        sales = form.read(_frame(model_input), self.expects.horizon, complete)
        history = self.expects.conform(sales)
        table = to_table(history, predict(self.fitted, history))
        plain = {pl.Date: pl.String, pl.Int16: pl.Int64, pl.Float32: pl.Float64}
        return _with_nulls(table.cast(plain))  # type: ignore[arg-type]


def _with_nulls(table: pl.DataFrame) -> Any:
    """Return the table as pandas, with None for an empty key: pandas 3's NaN is not JSON."""
    answer = table.to_pandas()
    for name in table.select(pl.col(pl.String)).columns:
        answer[name] = answer[name].astype(object).where(answer[name].notna(), None)
    return answer


def _frame(request: Any) -> pl.DataFrame:
    """Return a request as a frame. JSON's `inputs` and `instances` arrive as columns or records."""
    import pandas as pd

    if isinstance(request, pl.DataFrame | pl.LazyFrame):
        return request.lazy().collect()
    if isinstance(request, list):
        request = [{name: _unwrapped(value) for name, value in row.items()} for row in request]
    elif isinstance(request, dict):
        request = {name: list(map(_unwrapped, values)) for name, values in request.items()}
    return from_pandas(pd.DataFrame(request).infer_objects())


def _unwrapped(value: object) -> object:
    """Return a JSON value without MLflow's array, in which an empty one would read as "None"."""
    return value.tolist() if isinstance(value, np.ndarray) else value


def _load_pyfunc(data_path: str) -> _Served:
    """Return the model to serve. MLflow calls this function by its name."""
    folder = Path(data_path)
    form = formats.upgrade_form(storage.load(folder / "form"), Run(folder).manifest["format"])
    return _Served(*load_model(folder / "model"), Form(**form))

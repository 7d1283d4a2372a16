"""Models in MLflow: logging a run's, and finding the run behind one. No loader is imported."""

import re
import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal

from m5lgb.data import storage
from m5lgb.errors import InputError
from m5lgb.reading.cache import cache_folder
from m5lgb.runs import pyfunc
from m5lgb.runs.folder import Run

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import LoggedModel


def _model_of(client: "MlflowClient", run_id: str) -> "LoggedModel | None":
    from mlflow.exceptions import MlflowException

    experiment_id = client.get_run(run_id).info.experiment_id
    try:
        models = client.search_logged_models([experiment_id], f"source_run_id = '{run_id}'")
    except MlflowException as error:
        if error.error_code != "ENDPOINT_NOT_FOUND":
            raise
        raise InputError(
            "The server is too old to hold a logged model, which needs MLflow 3. It has the run's "
            "metrics and files. Upgrade it for the model."
        ) from None
    return next((model for model in models if model.name == "model"), None)


def log_model(client: "MlflowClient", run_id: str, run: Run) -> str:
    """Log a run's model, or complete one that an earlier attempt began, and return its id."""
    from mlflow.entities import LoggedModelOutput

    logged, model = client.get_run(run_id), _model_of(client, run_id)
    experiment_id, outputs = logged.info.experiment_id, logged.outputs
    if model and model.status == "READY":
        return str(model.model_id)
    model_id = (model or client.create_logged_model(experiment_id, "model", run_id)).model_id
    status: Literal["READY", "FAILED"] = "FAILED"
    try:
        with TemporaryDirectory() as scratch:
            folder = pyfunc.save(run, Path(scratch), run_id=run_id, model_id=model_id)
            client.log_model_artifacts(model_id, str(folder))
        if not (outputs and any(link.model_id == model_id for link in outputs.model_outputs)):
            client.log_outputs(run_id, [LoggedModelOutput(model_id, 0)])
        status = "READY"
    finally:
        client.finalize_logged_model(model_id, status)
    return str(model_id)


def resolve(client: "MlflowClient", uri: str) -> Run:
    """Return the run behind a model: its folder if that is here, or else the fetched model."""
    run_id, place = (uri.split("/")[1], None) if uri.startswith("runs:") else _locate(client, uri)
    with suppress(Exception):  # the run or its folder may be gone, and the model still there
        run = Run.open(client.get_run(run_id).data.tags["run_folder"])
        if run.manifest["mlflow"]["run_id"] == run_id:
            return run
    from mlflow.artifacts import download_artifacts

    if place is None:
        if (model := _model_of(client, run_id)) is None:
            raise InputError(f"The MLflow run {run_id} has no model, and its folder is not here.")
        place = model.artifact_location
    with TemporaryDirectory() as scratch:
        fetched = download_artifacts(
            place,
            dst_path=scratch,
            tracking_uri=client.tracking_uri,
            registry_uri=client._registry_uri,
        )
        folder = cache_folder() / "models" / Run.open(Path(fetched, pyfunc.DATA)).stamp
        with storage.atomic(folder) as copy:
            shutil.copytree(Path(fetched, pyfunc.DATA), copy)
    return Run.open(folder)


def fetch_folder(client: "MlflowClient", model: Run) -> Run:
    """Return a fetched model's whole run, from the artifacts. Its code is not imported."""
    run_id = model.manifest["mlflow"]["run_id"]
    logged = [artifact.path for artifact in client.list_artifacts(run_id)]
    if "data" not in logged:
        raise InputError(
            f"MLflow holds the model of {model.name}, but not its folds and sales. Give the run's "
            "folder. To add them: m5lgb log run=FOLDER tracking.sales=true"
        )
    folder = cache_folder() / "runs" / storage.digest(run_id, model.stamp)
    if not folder.is_dir():
        with storage.atomic(folder) as copy:
            shutil.copytree(model.model_path, copy / "model")
            for name in logged:
                client.download_artifacts(run_id, name, str(copy))
    return Run.open(folder)


def _locate(client: "MlflowClient", uri: str) -> tuple[str, str]:
    """Return the run's id and the files' place, for models:/MODEL_ID, NAME/VERSION or NAME@ALIAS.

    Given such a URI, MLflow's download would ask the process's default store, and not the client's.
    """
    name, mark, which = [*re.split(r"([/@])", uri.removeprefix("models:/")), "", ""][:3]
    if not mark:
        model = client.get_logged_model(name)
        return str(model.source_run_id), model.artifact_location
    if mark == "@":
        version = client.get_model_version_by_alias(name, which)
    elif which.isdecimal():
        version = client.get_model_version(name, which)
    else:
        versions = client.get_registered_model(name).latest_versions
        staged = [v for v in versions if which.lower() in ("latest", v.current_stage.lower())]
        version = max(staged, key=lambda entry: int(entry.version))
    if str(client._registry_uri).startswith("databricks"):  # it hands out its files by name only
        return str(version.run_id), uri
    return str(version.run_id), client.get_model_version_download_uri(name, version.version)

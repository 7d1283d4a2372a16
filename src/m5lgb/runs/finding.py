"""Finding a run by its folder, or in MLflow by its id or its model's URI."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from m5lgb.errors import InputError, TransientError
from m5lgb.runs import registry
from m5lgb.runs.folder import Run
from m5lgb.runs.mlflow_calls import calling_mlflow
from m5lgb.runs.mlflow_store import Store, brief

if TYPE_CHECKING:
    from mlflow import MlflowClient


def find_run(reference: str, store_uri: str | None) -> Run:
    """Return the run in a folder, or behind an MLflow run id or model URI.

    If its folder is not on this machine, its model is fetched.
    """
    is_in_mlflow = re.fullmatch(r"[0-9a-f]{32}|(models|runs):/.+", reference)
    if Path(reference).exists() or not is_in_mlflow:
        return Run.open(reference)
    model_uri = reference if ":" in reference else f"runs:/{reference}/model"
    with _fetching(reference, Store(store_uri)) as client:
        return registry.resolve(client, model_uri)


def with_folds(run: Run, store_uri: str | None) -> Run:
    """Return the run or, for a model that was fetched, its whole folder as it was logged."""
    if run.has_data or not (run.has_model and "mlflow" in run.manifest):
        return run
    with _fetching(run.name, Store(store_uri)) as client:
        return registry.fetch_folder(client, run)


@contextmanager
def _fetching(reference: str, store: Store) -> Iterator["MlflowClient"]:
    try:
        with calling_mlflow():
            yield store.client
    except InputError:
        raise
    except Exception as error:  # MLflow passes on its drivers' many exception types
        if store.uri.startswith("http") and isinstance(error.__context__, OSError):
            raise TransientError(f"MLflow does not answer: {brief(error)}") from None
        raise InputError(
            f"No m5lgb run {reference} in {store.public_uri} ({brief(error)}). "
            "Set tracking.uri=, or give the run's folder."
        ) from None

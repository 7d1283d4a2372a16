"""Logging to MLflow. A run is logged from its finished folder, so a failure loses nothing."""

import json
import logging
import os
import re
import shlex
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import datetime
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Any

from pydantic import field_validator

from m5lgb.errors import InputError, TransientError
from m5lgb.locations import Address, PublicText, without_secrets
from m5lgb.runs import mlflow_entries as entries
from m5lgb.runs import registry
from m5lgb.runs.folder import Run
from m5lgb.runs.mlflow_calls import calling_mlflow, import_mlflow
from m5lgb.runs.mlflow_entries import Metric
from m5lgb.runs.mlflow_store import Store, brief
from m5lgb.runs.moved_store import ARTIFACTS
from m5lgb.runs.provenance import CODE
from m5lgb.settings import Settings

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger(__name__)
_SQL_STORE = ("mlflow.store.tracking.sqlalchemy_store",)
_FORECAST_FOLDERS = ("folds", "sums", "tables", "forecast.parquet", "drivers.parquet")


class TrackingSettings(Settings):
    enabled: bool = True
    uri: Address | None = None  # else MLFLOW_TRACKING_URI, else runs/mlflow.db
    experiment: str | None = None  # else MLFLOW_EXPERIMENT_NAME or _ID, else m5lgb
    required: bool = False  # a failure to log is the command's
    sales: bool | None = None  # log the folds and the sales; by default to an SQLite store alone
    tags: dict[str, PublicText] = {}

    @field_validator("tags")
    @classmethod
    def _free_names(cls, tags: dict[str, str]) -> dict[str, str]:
        for name in tags:
            if name in entries.OWN_TAGS or name != entries.safe(name):
                raise ValueError(
                    f"{name} is m5lgb's own tag, or has a sign that MLflow refuses. Rename it."
                )
        return tags


class _DeletedExperimentError(InputError):
    """MLflow takes no run in a deleted experiment, and gives its name to no new one."""

    free_name = ""


class Tracker:
    def __init__(self, settings: TrackingSettings) -> None:
        self.settings, self.store = settings, Store(settings.uri)
        self.working = settings.enabled

    def warming_up(self) -> AbstractContextManager[None]:
        """Import MLflow while the block runs, and no longer, or it could race a model's imports."""
        return _beside(self._import) if self.working else nullcontext()

    def creating_store(self) -> AbstractContextManager[None]:
        """Make a missing SQLite store while the block runs. That mostly waits for the disk."""
        database = self.store.database
        if not (self.working and database and database.suffix == ".db") or database.exists():
            return nullcontext()
        _attempt(self._import)  # not in the thread, since models import some of the same libraries
        return _beside(partial(self.store.create, database))

    def _import(self) -> None:
        import_mlflow("mlflow.pyfunc", *_SQL_STORE * bool(self.store.database))

    def record(self, run: Run, command: str, kind: str | None = None) -> None:
        """Log a run's parameters, scores, timings, outputs and model."""
        tags = {"command": command, "kind": kind or command}
        tags |= entries.tags_of(run, self.store.public_uri)
        name = run.name + (" (synthetic)" if run.manifest["data"]["synthetic"] else "")
        started = datetime.fromisoformat(run.manifest["started"]).timestamp()
        if run_id := self.start(name, {}, tags, started, run):
            self._complete(run_id, run)

    def repair(self, run: Run) -> None:
        """Add what the run's MLflow run lacks, or log it if it has none in this store."""
        run_id = None
        with self._reporting_failure(run):
            run_id = self._logged_as(run)
        if run_id:
            self._complete(run_id, run)
        else:
            self.record(run, *entries.origin_of(run))

    def _logged_as(self, run: Run) -> str | None:
        """Return the MLflow run's id, found by the stored id or else by the folder's stamp."""
        wanted = [f"tags.run_stamp = '{entries.stamp_of(run)}'"]
        if re.fullmatch(r"\w+", run_id := run.manifest.get("mlflow", {}).get("run_id", "")):
            wanted.insert(0, f"attributes.run_id = '{run_id}'")
        searches = (self._client.search_runs([self._experiment_id], query) for query in wanted)
        return next((str(runs[0].info.run_id) for runs in searches if runs), None)

    def _complete(self, run_id: str, run: Run) -> None:
        """Log what the run lacks.

        Each step may be repeated, and FINISHED means that all are done.
        """
        with self._reporting_failure(run), self._failing_on_error(run_id):
            run.update(mlflow={"uri": self.store.public_uri, "run_id": run_id})
            self._log_values(run_id, run.config, entries.metrics_of(run))
            self._log_dataset(run_id, run.manifest["data"], run.config["data"].get("path"))
            self._log_files(run_id, run)
            self._log_model(run_id, run)
            self._client.set_terminated(run_id, "FINISHED")

    def _log_files(self, run_id: str, run: Run) -> None:
        """Log the top-level files, the user's code, and a model's folds with their sales."""
        for file in (f for f in run.path.iterdir() if f.is_file() and f.name[0] != "."):
            self._client.log_artifact(run_id, str(file))
        # A server has other readers than the run's folder, so it gets the sales only on request.
        is_local = self.store.database is not None
        wanted = is_local if self.settings.sales is None else self.settings.sales
        is_whole = wanted and run.has_model
        for name in (CODE, *(*_FORECAST_FOLDERS, "data") * is_whole):  # the last marks it whole
            if (run.path / name).is_dir():
                self._client.log_artifacts(run_id, str(run.path / name), name)

    def _log_values(self, run_id: str, settings: Mapping[str, Any], metrics: list[Metric]) -> None:
        """Log the values that the run lacks.

        A repeated metric would be a second point on a chart.
        """
        from mlflow.entities import Metric as Point
        from mlflow.entities import Param

        client, now = self._client, int(time.time() * 1000)
        logged = client.get_run(run_id).data
        histories = (client.get_metric_history(run_id, name) for name in logged.metrics)
        present = {(point.key, point.step) for history in histories for point in history}
        points = [Point(entries.safe(k), v, now, step) for k, v, step in metrics if v is not None]
        params = entries.parameters(settings).items()
        client.log_batch(
            run_id,
            [point for point in points if (point.key, point.step) not in present],
            [Param(name, value) for name, value in params if name not in logged.params],
        )

    def _log_dataset(self, run_id: str, data: Mapping[str, Any], path: object) -> None:
        from mlflow.entities import Dataset, DatasetInput

        source = entries.source_name(data, path)
        name = f"{source}: {data['summary']}"[:400]
        dataset = Dataset(name, data["fingerprint"], "local", json.dumps({"uri": source}))
        self._client.log_inputs(run_id, [DatasetInput(dataset)])

    def _log_model(self, run_id: str, run: Run) -> None:
        """Log the run's own model, or else a link to the one that it used."""
        from mlflow.entities import LoggedModelInput

        used = entries.lineage(run, self.store.public_uri).get("model_id")
        if run.has_model:
            model_id = registry.log_model(self._client, run_id, run)
            run.update(mlflow=run.manifest["mlflow"] | {"model_id": model_id})
        elif used:
            inputs = self._client.get_run(run_id).inputs
            if not (inputs and inputs.model_inputs):
                self._client.log_inputs(run_id, models=[LoggedModelInput(used)])

    def start(
        self,
        name: str,
        params: Mapping[str, Any],
        tags: Mapping[str, str],
        started: float | None = None,
        run: Run | None = None,
    ) -> str | None:
        """Start an MLflow run and return its id, or None if tracking is off or has failed."""
        if not self.working:
            return None
        with self._reporting_failure(run):
            start, name = int((started or time.time()) * 1000), without_secrets(name)[:240]
            tags = {key: without_secrets(value) for key, value in tags.items()} | self.settings.tags
            run_id = self._client.create_run(self._experiment_id, start, tags, name).info.run_id
            with self._failing_on_error(run_id):
                self._log_values(run_id, params, [])
            return str(run_id)
        return None

    def name_data(self, run_id: str | None, data: Mapping[str, Any], path: object) -> None:
        """Fill the Dataset column of MLflow's pages, which tells apart runs on different data."""
        if self.working and run_id:
            with self._reporting_failure(), self._failing_on_error(run_id):
                self._log_dataset(run_id, data, path)

    def describe(self, run_id: str | None, params: Mapping[str, Any], note: str) -> None:
        """Add the parameters that a run lacks, and the text at the head of its page."""
        if self.working and run_id:
            with self._reporting_failure(), self._failing_on_error(run_id):
                self._log_values(run_id, params, [])
                self._client.set_tag(run_id, "mlflow.note.content", note)

    def hand_over(self, old: str, new: str | None) -> None:
        """Move a run's nested runs under another, which takes its place."""
        if self.working and new:
            with self._reporting_failure():
                nested = f"tags.mlflow.parentRunId = '{old}'"
                while runs := self._client.search_runs([self._experiment_id], nested):
                    for run in runs:
                        self._client.set_tag(run.info.run_id, "mlflow.parentRunId", new)
                self._client.delete_run(old)

    def attach(self, run_id: str | None, *files: Path, run: Run | None = None) -> None:
        if self.working and run_id:
            with self._reporting_failure(run):
                for file in files:
                    self._client.log_artifact(run_id, str(file))

    def refresh(self, run: Run, *names: str) -> None:
        """Attach files that were written later to a run that was logged to this store."""
        logged = run.manifest.get("mlflow", {})
        if not (self.working and entries.is_in_store(logged, self.store.public_uri)):
            return
        files = list(filter(Path.exists, (run.path / name for name in names)))
        if not self._copied(logged["run_id"], files):
            self.attach(logged["run_id"], *files, run=run)

    def _copied(self, run_id: str, files: list[Path]) -> bool:
        """Copy artifacts beside a SQLite store without importing MLflow; return whether it did."""
        if self.store.database is None or not run_id.isalnum():
            return False
        try:
            for file in files:
                folder = self.store.database.with_name(ARTIFACTS) / run_id / "artifacts"
                shutil.copyfile(file, folder / file.name)
        except OSError:  # such as an experiment that keeps them elsewhere
            return False
        return True

    def finish(self, run_id: str | None, metrics: list[Metric], status: str = "FINISHED") -> None:
        """End an MLflow run. After a failure it ends as FAILED, so that none stays RUNNING."""
        if self.settings.enabled and run_id:
            with self._reporting_failure(), self._failing_on_error(run_id):
                self._log_values(run_id, {}, metrics)
                self._client.set_terminated(run_id, status if self.working else "FAILED")

    @contextmanager
    def _failing_on_error(self, run_id: str) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with suppress(Exception):
                self._client.set_terminated(run_id, "FAILED")
            raise

    @contextmanager
    def _reporting_failure(self, run: Run | None = None) -> Iterator[None]:
        """Turn a failure of MLflow into a warning, or into an error if tracking is required."""
        try:
            with calling_mlflow():
                yield
        except Exception as error:
            self.working = False
            message = f"MLflow tracking failed: {brief(error)}" + (_advice(run) if run else "")
            if run and isinstance(error, _DeletedExperimentError):
                message += f" tracking.experiment={shlex.quote(error.free_name)}"
            if self.settings.required:
                kind = InputError if isinstance(error, InputError) else TransientError
                raise kind(message) from None  # the cause may hold a password
            log.warning("%s", message)

    @property
    def _client(self) -> "MlflowClient":
        return self.store.client

    @cached_property
    def _experiment_id(self) -> str:
        name = self.settings.experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME")
        if not name and (known_id := os.environ.get("MLFLOW_EXPERIMENT_ID")):
            return known_id
        client, name = self._client, name or "m5lgb"
        if self.store.uri.startswith("databricks") and not name.startswith("/"):
            raise InputError("Databricks needs a path, as in tracking.experiment=/Users/YOU/m5lgb.")
        database = self.store.database
        artifacts = database.with_name(ARTIFACTS).as_uri() if database else None
        with self.store.locked():
            known = client.get_experiment_by_name(name)
            if known and known.lifecycle_stage == "deleted":
                raise self._deleted(name, known.experiment_id)
            tags = entries.experiment_tags()
            return str(
                known.experiment_id if known else client.create_experiment(name, artifacts, tags)
            )

    def _deleted(self, name: str, experiment_id: str) -> _DeletedExperimentError:
        """Return an error that says how to restore an experiment, and names one that is usable."""
        error = _DeletedExperimentError(
            f"The experiment {name} was deleted. Choose another with tracking.experiment=, or set "
            f"MLFLOW_TRACKING_URI and run: mlflow experiments restore -x {experiment_id}"
        )
        for number in count(2):
            known = self._client.get_experiment_by_name(f"{name}-{number}")
            if not known or known.lifecycle_stage != "deleted":
                error.free_name = f"{name}-{number}"
                break
        return error


@contextmanager
def _beside(preparation: Callable[[], None]) -> Iterator[None]:
    """Prepare in a thread while the block runs. What fails is done again, and told, in logging."""
    thread = Thread(target=_attempt, args=[preparation])
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _attempt(preparation: Callable[[], None]) -> None:
    with suppress(Exception):
        preparation()


def _advice(run: Run) -> str:
    place = shlex.quote(without_secrets(str(run.path)))  # a bucket's copy goes by its URL
    return f"\nThe run's folder is complete. To log it: m5lgb log run={place}"

"""Logging a finished run to MLflow, or completing what an earlier attempt left there."""

import os

from m5lgb.commands.job import Listener, RunJob, open_run
from m5lgb.errors import InputError
from m5lgb.locations import public
from m5lgb.runs.folder import Run
from m5lgb.runs.mlflow_entries import is_in_store
from m5lgb.runs.mlflow_store import Store
from m5lgb.runs.tracking import Tracker, TrackingSettings
from m5lgb.ui.terminal import say


class LogJob(RunJob):
    pass


def run(job: LogJob, listener: Listener) -> tuple[Run, Tracker]:
    """Return the run and its tracker. Logging is this job's whole work, so it is required."""
    run, given = open_run(job.run, job.tracking), job.tracking
    if not run.has_data:
        raise InputError(f"{run.name} is a model from MLflow. Give the run's folder.")
    own = TrackingSettings.parse(run.config.get("tracking") or {})
    tracker = Tracker(
        TrackingSettings(
            uri=given.uri or _store_of(run),
            experiment=given.experiment or own.experiment,
            required=True,
            sales=own.sales if given.sales is None else given.sales,
            tags=own.tags | given.tags,
        )
    )
    tracker.repair(run)
    return run, tracker


def summarize(job: LogJob, result: tuple[Run, Tracker]) -> None:
    logged, tracker = result
    say(f"MLflow run {logged.manifest['mlflow']['run_id']}. Open: {tracker.store.how_to_open}")


def _store_of(run: Run) -> str | None:
    """Return the MLflow store's URI.

    Its password comes from the environment, or from the driver.
    """
    from_environment = public(os.environ.get("MLFLOW_TRACKING_URI", ""))
    named = (run.config.get("tracking") or {}).get("uri")
    logged = run.manifest.get("mlflow", {})
    if is_in_store(logged, Store().public_uri):  # perhaps after a move
        return named or None
    uri: str | None = named or from_environment or logged.get("uri")
    return uri

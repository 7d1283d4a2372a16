"""Logging a finished run to MLflow, or completing what an earlier attempt left there."""

import os

from m5lgb.errors import InputError
from m5lgb.locations import public
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import Tracker, TrackingSettings
from m5lgb.settings import Settings


class LogJob(Settings):
    run: str
    tracking: TrackingSettings = TrackingSettings()


def log_run(run: Run, given: TrackingSettings) -> Tracker:
    """The tracker that logged it. Logging is this job's whole work, so it is required."""
    if not run.has_data:
        raise InputError(f"{run.name} is a model from MLflow. Give the run's folder.")
    experiment = given.experiment or (run.config.get("tracking") or {}).get("experiment")
    uri = given.uri or _store_of(run)
    tracker = Tracker(TrackingSettings(uri=uri, experiment=experiment, required=True))
    tracker.repair(run)
    return tracker


def _store_of(run: Run) -> str | None:
    """A folder keeps no password: the environment has it, or the driver finds it."""
    from_environment = public(os.environ.get("MLFLOW_TRACKING_URI", ""))
    named = (run.config.get("tracking") or {}).get("uri")
    uri: str | None = named or from_environment or run.manifest.get("mlflow", {}).get("uri")
    return uri

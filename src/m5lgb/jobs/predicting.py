"""Forecasting from newer data with a run's saved models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from m5lgb.data.panel import Panel
from m5lgb.data.source import DataSettings
from m5lgb.engines.choice import EngineSettings, open_engine
from m5lgb.engines.work import Work
from m5lgb.jobs.recording import Recording
from m5lgb.jobs.training import Job, Listener
from m5lgb.runs.folder import Run


class PredictJob(Job):
    run: str
    data: dict[str, Any] = {}  # changes to the run's own data settings
    engine: EngineSettings = EngineSettings()


def data_settings(source: Run, changes: Mapping[str, Any]) -> DataSettings:
    """The settings that the run read its data with, but for `changes`."""
    own = dict(source.config["data"])
    if "path" in changes:  # these two spoke of the old data's last day
        own |= {"until": None, "future": None}
    for name, value in changes.items():
        own[name] = (own.get(name) or {}) | value if isinstance(value, dict) else value
    return DataSettings.parse(own, "data")


def without_notes(panel: Panel) -> Panel:
    """The summary of the first reading stays with the first run, but for a synthetic one's."""
    notes = panel.source.notes[: panel.source.synthetic]
    return replace(panel, source=replace(panel.source, notes=notes))


def predict(job: PredictJob, source: Run, recording: Recording, listener: Listener) -> None:
    with open_engine(job.engine) as engine, recording.timing("predict"):
        forecast = source.fitted.predict(recording.panel, Work(engine, progress=listener.tasks))
    recording.note_screening(source.fitted.forecaster, forecast)
    recording.finish(forecast, None)

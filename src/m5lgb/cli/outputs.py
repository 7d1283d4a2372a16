"""The first and last steps of the commands that write a run folder."""

import time

from m5lgb.data.panel import Panel
from m5lgb.data.source import DataSettings, read
from m5lgb.reporting import terminal
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import Tracker, TrackingSettings


def read_data(
    settings: DataSettings, horizon: int | None, stored: Panel | None = None
) -> tuple[Panel, float]:
    """The panel, announced with its data summary, and the seconds that reading took."""
    start = time.perf_counter()
    panel = read(settings, horizon, stored=stored)
    terminal.say(f"Data: {panel!r}")
    for note in panel.source.notes:
        terminal.say(f"  {note}")
    return panel, time.perf_counter() - start


def publish(run: Run, tracking: TrackingSettings, command: str) -> None:
    """Log a finished run, and say where everything is."""
    for note in run.manifest.get("screened", []):
        terminal.say(note)
    terminal.show_scores(run.name, run.scores)
    tracker = Tracker(tracking)
    tracker.record(run, command)
    terminal.say(f"Run folder: {run.path}")
    if tracker.working and (logged := run.manifest.get("mlflow")):
        terminal.say(f"MLflow run {logged['run_id']}. Open: {tracker.how_to_open}")

"""Reading a table with no training, to see that it is understood."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.copies import LocalPath
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.engines.choice import EngineSettings
from m5lgb.errors import InputError
from m5lgb.jobs.workspace import Workspace
from m5lgb.reading.mapping import answered
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.source import DataSettings
from m5lgb.reporting.reading_page import write_reading_page
from m5lgb.runs.exports import write_reading
from m5lgb.runs.folder import MANIFEST
from m5lgb.runs.writing import new_folder
from m5lgb.settings import Settings

Ask = Callable[[Question], Choice]


class InspectJob(Settings):
    data: DataSettings = DataSettings()
    output: LocalPath | None = None


def inspect(job: InspectJob, ask: Ask | None = None) -> tuple[Panel, Floats, Path]:
    """The sales, their total in each period, and the folder."""
    if job.output and (job.output / MANIFEST).exists():
        raise InputError(f"{job.output} holds a run, which has its own mapping. Change output=.")
    with Workspace(EngineSettings(), job.output) as workspace:
        sales = _answered(job.data, workspace, ask)
        pieces = (s.load() for s in sales.shards) if isinstance(sales, ShardedPanel) else [sales]
        total = np.sum([np.nansum(piece.sales, axis=0, dtype=float) for piece in pieces], axis=0)
    panel = sales.outline if isinstance(sales, ShardedPanel) else sales
    folder = job.output or new_folder("inspect")
    write_reading(panel, folder)
    write_reading_page(panel, total, folder / "inspect.html")
    return panel, total, folder


def _answered(
    settings: DataSettings, workspace: Workspace, ask: Ask | None
) -> Panel | ShardedPanel:
    while True:
        try:
            return workspace.read(settings, None)
        except Question as question:
            if ask is None or not question.choices:
                raise
            settings = answered(settings, ask(question))

"""What every job that writes a run folder has."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from m5lgb.data.copies import Folder
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.evaluation.scores import Scores
from m5lgb.jobs.recording import Recording
from m5lgb.locations import PublicText
from m5lgb.reporting.run_page import write_report
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.runs.writing import new_folder, writing
from m5lgb.settings import Settings


class Listener(Protocol):
    """Hears how a job is going."""

    def began(self, folder: Path) -> None: ...

    def stage(self, label: str, done: int, count: int) -> None: ...
    def tasks(self, label: str, done: int, count: int) -> None: ...
    def scored(self, label: str, scores: Scores) -> None: ...


class Job(Settings):
    """What every command that writes a run folder takes."""

    name: PublicText | None = None
    output: Folder | None = None
    tracking: TrackingSettings = TrackingSettings()

    @contextmanager
    def recording(
        self, name: str, panel: Panel | ShardedPanel, identity: dict[str, Any]
    ) -> Iterator[Recording]:
        name, config = self.name or name, self.plain()
        folder = self.output.expanduser() if self.output else new_folder(name)
        with writing(folder, name, config, identity | {"data": panel.fingerprint}) as run:
            yield Recording(run, panel)
            write_report(run)

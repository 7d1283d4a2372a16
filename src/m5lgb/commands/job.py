"""What the commands share: their common settings, and how they open and write runs."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, TypeVar

from m5lgb.data.copies import Folder
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.evaluation.scores import Scores
from m5lgb.locations import PublicText
from m5lgb.runs.finding import find_run, with_folds
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.current import AsOf, State, current
from m5lgb.runs.provenance import copy_own_code
from m5lgb.runs.recording import Recording
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.runs.writing import new_folder, writing
from m5lgb.settings import Settings
from m5lgb.ui.publishing import publish, publish_changes

Sales = TypeVar("Sales", bound=Panel | ShardedPanel)


class Listener(Protocol):
    """Receives a job's progress, to show it."""

    def has_read(self, sales: Panel | ShardedPanel, with_plans: bool = True) -> None: ...
    def began(self, folder: Path) -> None: ...
    def stage(self, label: str, done: int, count: int) -> None: ...
    def tasks(self, label: str, done: int, count: int) -> None: ...
    def scored(self, label: str, scores: Scores) -> None: ...


class RunJob(Settings):
    """The settings of every command that works on one finished run."""

    run: str
    tracking: TrackingSettings = TrackingSettings()


class PlanJob(RunJob):
    """The settings of every command that works on a plan, which any of its runs may name."""

    as_of: AsOf = None

    def current(self) -> State:
        """Return the plan as it now stands, or as of the week that was asked for."""
        state = current(find_run(self.run, self.tracking.uri), self.as_of)
        publish_changes(state.run, self.tracking)
        return state


def open_run(reference: str, tracking: TrackingSettings) -> Run:
    """Return the run that is named, with any changes that were saved while it was current."""
    return up_to_date(find_run(reference, tracking.uri), tracking)


def open_with_folds(reference: str, tracking: TrackingSettings) -> Run:
    """Return the run that is named, to be read only. MLflow stands in for a folder that is gone."""
    return with_folds(open_run(reference, tracking), tracking.uri)


def up_to_date(run: Run, tracking: TrackingSettings) -> Run:
    """Return the run, once its tables and files show all that has been saved for it."""
    if "plan" in run.manifest and run.has_data:
        publish_changes(current(run, "this").run, tracking)
    return run


def timed_reading(read: Callable[[], Sales], listener: Listener) -> tuple[Sales, float]:
    """Return the sales and the seconds that reading them took, and tell the listener."""
    start = time.perf_counter()
    listener.has_read(sales := read())
    return sales, time.perf_counter() - start


class Job(Settings):
    """The settings of every command that writes a run folder."""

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
            copy_own_code(self, run.path)
            yield Recording(run, panel)
            publish(run, ["forecast"])

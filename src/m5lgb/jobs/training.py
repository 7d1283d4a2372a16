"""The main job: backtest, fit on everything, forecast."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any, Protocol, Self

from pydantic import NonNegativeInt, PositiveInt

from m5lgb.data.chain import Chain
from m5lgb.data.panel import Panel
from m5lgb.data.source import DataSettings
from m5lgb.data.window import Window
from m5lgb.engines.choice import EngineSettings, open_engine
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import origins, windows
from m5lgb.evaluation.scores import Scores
from m5lgb.jobs.recording import Recording
from m5lgb.models.base import Forecaster, Member
from m5lgb.models.forecast import Forecast
from m5lgb.models.sharding import obstacle
from m5lgb.runs.folder import MANIFEST, Run
from m5lgb.runs.resuming import changes, shaped_like, without_newer
from m5lgb.runs.tracking import TrackingSettings, without_password
from m5lgb.runs.writing import new_folder, writing
from m5lgb.settings import Settings

log = logging.getLogger(__name__)


class Listener(Protocol):
    """Hears how a job is going."""

    def began(self, folder: Path) -> None: ...

    def stage(self, label: str, done: int, count: int) -> None: ...
    def tasks(self, label: str, done: int, count: int) -> None: ...
    def scored(self, label: str, scores: Scores) -> None: ...


class Folds(Settings):
    folds: NonNegativeInt = 4


class Job(Settings):
    """What every command that writes a run folder takes."""

    name: str | None = None
    output: Path | None = None
    tracking: TrackingSettings = TrackingSettings()

    def public(self) -> dict[str, Any]:
        """The settings as they are stored and logged."""
        config = self.plain()
        config["tracking"]["uri"] = self.tracking.uri and without_password(self.tracking.uri)
        return config

    @contextmanager
    def recording(
        self, name: str, panel: Panel | Chain, identity: dict[str, Any]
    ) -> Iterator[Recording]:
        name, config = self.name or name, self.public()
        folder = self.output.expanduser() if self.output else new_folder(name)
        with writing(folder, name, config, identity | {"data": panel.fingerprint}) as run:
            yield Recording(run, panel.outline if isinstance(panel, Chain) else panel)


class TrainJob(Job):
    data: DataSettings = DataSettings()
    horizon: PositiveInt | None = None
    cv: Folds = Folds()
    budget: str = "fast"
    engine: EngineSettings = EngineSettings()
    cache: Path | None = None  # task results to share between runs
    shards: PositiveInt | None = None  # by default only large sales have them; 1 means never
    model: Member

    def identity(self, panel: Panel) -> dict[str, Any]:
        """What the forecasts depend on. Checks first that the history allows the folds."""
        self.model.require_storable()
        return {"model": self.model.plain(), "origins": origins(panel, self.cv.folds)}

    @property
    def obstacle(self) -> str | None:
        """Why the sales must be held as one."""
        return "Remove shards=1 to shard them." if self.shards == 1 else obstacle(self.model)

    def require_shardable(self) -> None:
        if (self.shards or 1) > 1 and self.obstacle:
            raise InputError(f"{self.obstacle} Or remove shards={self.shards}.")

    def as_begun(self, identity: Mapping[str, Any], typed: Sequence[str] = ()) -> Self:
        """This job without the model's settings that are newer than a stored `identity`.

        If the user `typed` one of them the job stays as it is, and is refused for the difference.
        """
        today = shaped_like(self.model, identity.get("model"))
        older = without_newer(today, identity.get("model"))
        dropped = [name for name, *_ in changes(older.plain(), today.plain(), "model")]
        named = set(re.findall(r"(\w+)\s*[=:]", " ".join(typed)))
        if not dropped or any(name.rpartition(".")[2] in named for name in dropped):
            return self.replace(model=today)
        log.info("This work began before %s existed, and goes on without.", ", ".join(dropped))
        return self.replace(model=older)

    def resuming(self, typed: Sequence[str]) -> Self:
        """This job as the run in its folder began it, if there is one."""
        if self.output is None or not (self.output / MANIFEST).is_file():
            return self
        return self.as_begun(Run(self.output).manifest["identity"], typed)


def train(job: TrainJob, recording: Recording, listener: Listener) -> None:
    panel = recording.panel
    tasks = job.cache or recording.run.path / "work"
    recording.run.update(reused_tasks=any(tasks.glob("[!.]*")))  # if so, its times tell little
    with open_engine(job.engine) as engine:
        work = Work(engine, tasks, listener.tasks)
        _backtest(job, recording, work, listener)
        begin_stage(listener, job.cv.folds, job.cv.folds, panel.last_date)
        with recording.timing("fit"):
            fitted = job.model.fit(panel, work)
        with recording.timing("predict"):
            forecast = fitted.predict(panel, work)
    recording.finish(forecast, fitted)


def _backtest(job: TrainJob, recording: Recording, work: Work, listener: Listener) -> None:
    """On its own, so that the last fold's copy of the sales is freed before the final fit."""
    folds = backtests(job.model, recording.panel, job.cv.folds, work, listener, stages_after=1)
    for _ in range(job.cv.folds):
        with recording.timing("backtest"):
            label, window, forecast = next(folds)
        listener.scored(label, recording.add_fold(window, forecast))
        del window, forecast  # hundreds of megabytes at scale, which the next fold can use


def backtests(
    model: Forecaster,
    panel: Panel,
    folds: int,
    work: Work,
    listener: Listener,
    stages_after: int = 0,
) -> Iterator[tuple[str, Window, Forecast]]:
    """Each fold's label, window and forecast."""
    for done, window in enumerate(windows(panel, folds)):
        label = begin_stage(listener, done, folds, window.history.last_date, stages_after)
        yield label, window, model.fit(window.history, work).predict(window.history, work)


def begin_stage(listener: Listener, done: int, folds: int, origin: date, after: int = 1) -> str:
    """Tell of the next fold or, when all are `done`, of the final fit. Gives its label."""
    name = f"Fold {done + 1} of {folds}" if done < folds else "Final fit"
    label = f"{name}, from {origin}"
    listener.stage(label, done, folds + after)
    return label

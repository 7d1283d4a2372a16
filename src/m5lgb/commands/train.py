"""The main job: backtest, fit on everything, forecast."""

import logging
from functools import partial
from typing import Any

from pydantic import PositiveInt

from m5lgb.commands.forecasting import forecast_origins
from m5lgb.commands.job import Job, Listener, timed_reading
from m5lgb.commands.repeats import record_repeats
from m5lgb.commands.summaries import announce
from m5lgb.commands.workspace import Workspace
from m5lgb.data.copies import LocalPath
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import Folds, origins
from m5lgb.evaluation.scores import mean_of
from m5lgb.execution.choice import EngineSettings
from m5lgb.execution.own_code import OwnCode
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.recipe import RecipeField
from m5lgb.pipeline.sharded import why_not_shardable
from m5lgb.reading.source import DataSettings
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import Tracker
from m5lgb.steps.lightgbm.model import LightGBM
from m5lgb.ui.tables import number, scored_metrics
from m5lgb.ui.terminal import say

log = logging.getLogger(__name__)


class TrainJob(Job):
    data: DataSettings = DataSettings()
    horizon: PositiveInt | None = None
    cv: Folds = Folds()
    repeats: PositiveInt = 1
    budget: str = "fast"
    budget_note: str | None = None
    engine: EngineSettings = EngineSettings()
    cache: LocalPath | None = None  # task results to share between runs
    shards: PositiveInt | None = None  # by default only large sales have them; 1 means never
    sample: PositiveInt | None = None  # series that sharded models learn from; by default M5's size
    curves: bool = False  # score each fold at ten numbers of rounds, for curves.csv
    model: RecipeField

    def identity(self, panel: Panel) -> dict[str, Any]:
        """Return what the forecasts depend on, after checking that the history allows the folds."""
        self.model.require_storable()
        if self.repeats > 1 and not origins(panel, self.cv):
            raise InputError("repeats= repeats the backtests. Set cv.folds to 2 or more.")
        has_trees = any(isinstance(step, LightGBM) for step in self.model.used.values())
        if self.curves and not (has_trees and origins(panel, self.cv)):
            raise InputError(
                "curves=true needs a LightGBM step and a fold. Add them, or remove it."
            )
        given = {"sample": self.sample, "gap": self.cv.gap, "own_code": OwnCode(self.model).digest}
        given = {name: value for name, value in given.items() if value}
        return {"model": self.model.plain(), "origins": origins(panel, self.cv), **given}

    @property
    def why_not_sharded(self) -> str | None:
        """Why the sales must be held as one panel, or None if they may be sharded."""
        if self.shards == 1:
            return "Remove shards=1 to shard them."
        if self.cv.gap:
            return "Shards take no cv.gap. Remove it."
        if self.repeats > 1:
            return "Shards take no repeats=. Remove it."
        if self.curves:
            return "Shards give no learning curves. Remove curves=true."
        return why_not_shardable(self.model)

    def require_shardable(self) -> None:
        if (self.shards or 1) > 1 and self.why_not_sharded:
            raise InputError(f"{self.why_not_sharded} Or remove shards={self.shards}.")


def run(job: TrainJob, listener: Listener, name: str, sales: Panel | None = None) -> Run:
    """Return a new run, on the given sales or else on those of the settings.

    It is called `name` unless the job has a name.
    """
    job.require_shardable()
    with Workspace(job.engine, job.output) as workspace:
        if sales is not None:
            return train(job, sales, name, listener, workspace)
        with Tracker(job.tracking).warming_up():
            read = partial(workspace.read, job.data, job.horizon, job.why_not_sharded)
            own, seconds = timed_reading(read, listener)
        return train(job, own, name, listener, workspace, seconds)


def train(
    job: TrainJob,
    sales: Panel | ShardedPanel,
    name: str,
    listener: Listener,
    workspace: Workspace,
    read_seconds: float = 0,
) -> Run:
    """Return a new run on sales that the workspace has read."""
    sales = workspace.ready(sales, job.shards)
    identity, tracker = job.identity(sales.outline), Tracker(job.tracking)
    with job.recording(name, sales, identity) as recording, tracker.creating_store():
        listener.began(recording.run.path)
        if job.budget_note:
            log.info("%s", job.budget_note)
        recording.seconds["read"] = read_seconds
        recording.curves = [] if job.curves else None
        tasks = job.cache or recording.run.path / "work"
        recording.run.update(reused_tasks=any(tasks.glob("[!.]*")))  # then times tell little
        work = Work(workspace.engine_for(sales), tasks, listener.tasks, is_cache=bool(job.cache))
        if job.repeats > 1:
            record_repeats(job.model, job.cv, job.repeats, recording, work, listener)
        starts = [*identity["origins"], recording.panel.periods]
        states = forecast_origins(
            job.model, recording, starts, work, listener, job.sample, gap=job.cv.gap
        )
        recording.conclude(Fitted(job.model, states))
    tracker.record(recording.run, "train")
    return recording.run


def summarize(job: TrainJob, result: Run) -> None:
    announce(result, job.tracking)
    for metric in scored_metrics(result.scores) if result.repeats else ():
        seeds = (result.scores["folds"], *result.repeats)
        means = (number(mean_of(fold[metric] for fold in folds)) for folds in seeds)
        say(f"{metric.upper()} by seed: {', '.join(means)}")

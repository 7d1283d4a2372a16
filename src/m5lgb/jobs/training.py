"""The main job: backtest, fit on everything, forecast."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt, PositiveInt

from m5lgb.data import copies
from m5lgb.data.copies import LocalPath
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import Tree
from m5lgb.data.window import Window
from m5lgb.engines.choice import EngineSettings
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import origins
from m5lgb.evaluation.scores import Scores
from m5lgb.jobs.explaining import explain_shards
from m5lgb.jobs.job import Job, Listener
from m5lgb.jobs.recording import Recording
from m5lgb.jobs.workspace import Workspace, workspace_for
from m5lgb.models.base import Fitted, Forecaster, Member
from m5lgb.reading.source import DataSettings
from m5lgb.recipes.explaining import explain
from m5lgb.recipes.graph import obstacle
from m5lgb.recipes.origins import runners
from m5lgb.recipes.outputs import Outputs
from m5lgb.recipes.runner import Runner
from m5lgb.recipes.sharded import ShardedRunner
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import Tracker
from m5lgb.settings import Settings

_Outcome = tuple[dict[str, Tree], Scores | None]  # what was learned, and a fold's scores


class Folds(Settings):
    folds: NonNegativeInt = 4


class TrainJob(Job):
    data: DataSettings = DataSettings()
    horizon: PositiveInt | None = None
    cv: Folds = Folds()
    budget: str = "fast"
    engine: EngineSettings = EngineSettings()
    cache: LocalPath | None = None  # task results to share between runs
    shards: PositiveInt | None = None  # by default only large sales have them; 1 means never
    sample: PositiveInt | None = None  # series that sharded models learn from; by default M5's size
    model: Member

    def identity(self, panel: Panel) -> dict[str, Any]:
        """What the forecasts depend on. Checks first that the history allows the folds."""
        self.model.require_storable()
        sample = {"sample": self.sample} if self.sample else {}
        return {"model": self.model.plain(), "origins": origins(panel, self.cv.folds), **sample}

    @property
    def obstacle(self) -> str | None:
        """Why the sales must be held as one."""
        return "Remove shards=1 to shard them." if self.shards == 1 else obstacle(self.model)

    def require_shardable(self) -> None:
        if (self.shards or 1) > 1 and self.obstacle:
            raise InputError(f"{self.obstacle} Or remove shards={self.shards}.")


def train(
    job: TrainJob,
    sales: Panel | ShardedPanel,
    name: str,
    listener: Listener,
    read_seconds: float = 0,
    workspace: Workspace | None = None,
) -> Run:
    """`workspace` is the one that read the sales, if any did."""
    job.require_shardable()
    with workspace_for(job.engine, job.output, workspace) as place:
        sales = place.ready(sales, job.shards)
        identity = job.identity(sales.outline if isinstance(sales, ShardedPanel) else sales)
        with job.recording(name, sales, identity) as recording:
            listener.began(recording.run.path)
            recording.seconds["read"] = read_seconds
            tasks = job.cache or recording.run.path / "work"
            recording.run.update(reused_tasks=any(tasks.glob("[!.]*")))  # then times tell little
            work = Work(place.engine_for(sales), tasks, listener.tasks)
            starts = [*identity["origins"], recording.panel.periods]
            states = forecast_in_turn(job.model, recording, starts, work, listener, job.sample)
            recording.conclude(Fitted(job.model, states))
    Tracker(job.tracking).record(recording.run, "train")
    return recording.run


def forecast_in_turn(
    recipe: Forecaster,
    recording: Recording,
    origins: Sequence[int],
    work: Work,
    listener: Listener,
    sample: int | None,
) -> dict[str, Tree]:
    """The folds and, if the last origin is the data's end, the final fit. Gives the last states."""
    panel, states = recording.panel, dict[str, Tree]()
    folds = sum(origin < panel.periods for origin in origins)
    with closing(_forecasts(origins, recipe, recording, work, None, sample)) as forecasts:
        for done, origin in enumerate(origins):
            label = begin_stage(listener, done, folds, panel.dates[origin - 1].item())
            states, scores = next(forecasts)
            if done < folds:
                listener.scored(label, scores or {})
    return states


def forecast_from(
    origin: int,
    recipe: Forecaster,
    recording: Recording,
    work: Work,
    states: dict[str, Tree],
    sample: int | None,
    table: Path | None = None,
) -> None:
    """With a trained model."""
    list(_forecasts([origin], recipe, recording, work, states, sample, table))


def _forecasts(
    origins: Sequence[int],
    recipe: Forecaster,
    recording: Recording,
    work: Work,
    states: dict[str, Tree] | None,
    sample: int | None,
    table: Path | None = None,
) -> Generator[_Outcome, None, None]:
    """At each origin: learn, unless `states` are given; forecast; and write."""
    if isinstance(sales := recording.sales, ShardedPanel):
        for origin in origins:
            yield _of_shards(origin, recipe, sales, recording, work, states, sample, table)
        return
    with closing(runners(recipe, sales, origins, work, states)) as begun:
        for origin in origins:
            yield _of_panel(begun, recording, origin < sales.periods, bool(states))


def _stages(is_fold: bool, is_trained: bool) -> list[str]:
    """The names under which learning and forecasting are timed."""
    return ["backtest"] * 2 if is_fold else ["predict" if is_trained else "fit", "predict"]


def _of_panel(
    begun: Iterator[tuple[Window, Runner]], recording: Recording, is_fold: bool, is_trained: bool
) -> _Outcome:
    fitting, forecasting = _stages(is_fold, is_trained)
    with recording.timing(fitting):
        window, runner = next(begun)
        states = runner.fit()
    with recording.timing(forecasting):
        outputs = Outputs.of(runner, explained=not is_fold)
    if not is_fold:
        outputs = replace(outputs, of_series={}, of_sums={})  # only a fold scores them
        with recording.timing("drivers"):
            outputs = replace(outputs, drivers=explain(runner, outputs.final))
    del runner  # its prepared sales are as large as the panel
    return states, recording.add_panel(window, outputs)


def _of_shards(
    origin: int,
    recipe: Forecaster,
    sales: ShardedPanel,
    recording: Recording,
    work: Work,
    states: dict[str, Tree] | None,
    sample: int | None,
    table: Path | None,
) -> _Outcome:
    is_fold = origin < recording.panel.periods
    fitting, forecasting = _stages(is_fold, bool(states))
    tasks = recording.run.path / "work"
    folder, cells = (
        (tasks / f"shards from {origin}").absolute(),
        sample and sample * sales.like.periods,
    )
    with recording.timing(fitting):
        sharded = ShardedRunner(recipe, sales, origin, work, folder, states, cells)
    with recording.timing(forecasting):
        passes = replace(work, folder=tasks)
        sharded.join(passes)
        scores = recording.add_shards(sharded, passes, table)

    def rerun(switched: ShardedPanel, name: str) -> ShardedRunner:
        return ShardedRunner(recipe, switched, origin, work, folder / name, sharded.states, cells)

    if not is_fold:
        with recording.timing("drivers"):
            run = recording.run
            explain_shards(run, sharded, rerun, table or run.forecast_path(), passes)
    copies.remove(folder)
    return sharded.states, scores


def begin_stage(listener: Listener, done: int, folds: int, origin: date, after: int = 1) -> str:
    """Tell of the next fold or, when all are `done`, of the final fit. Gives its label."""
    name = f"Fold {done + 1} of {folds}" if done < folds else "Final fit"
    label = f"{name}, from {origin}"
    listener.stage(label, done, folds + after)
    return label

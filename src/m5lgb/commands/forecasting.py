"""Forecasting from each origin of a run, and recording the results."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from itertools import starmap
from pathlib import Path

from m5lgb.commands.job import Listener
from m5lgb.data import copies
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import Tree
from m5lgb.data.window import Window
from m5lgb.evaluation.curves import learning_curves
from m5lgb.evaluation.scores import Scores
from m5lgb.execution.work import Work
from m5lgb.pipeline.explaining import explain
from m5lgb.pipeline.fitting import Forecasting
from m5lgb.pipeline.origins import at_origins
from m5lgb.pipeline.outputs import Outputs
from m5lgb.pipeline.recipe import Recipe
from m5lgb.pipeline.sharded import ShardedRunner
from m5lgb.runs.explaining import explain_shards
from m5lgb.runs.recording import Recording


def forecast_origins(
    recipe: Recipe,
    recording: Recording,
    origins: Sequence[int],
    work: Work,
    listener: Listener,
    sample: int | None,
    states: dict[str, Tree] | None = None,
    gap: int = 0,
) -> dict[str, Tree]:
    """Fit the recipe at each origin, unless it has `states`, and record its forecast there.

    An origin before the end of the sales is a fold. Return the states of the last origin.
    """
    panel, learned = recording.panel, dict[str, Tree]()
    folds = sum(origin < panel.periods for origin in origins)
    with closing(_fits(recipe, recording, origins, work, sample, states, gap)) as fits:
        for done, origin in enumerate(origins):
            stage = "backtest" if done < folds else "predict" if states else "fit"
            if not states:
                label = begin_stage(listener, done, folds, panel.dates[origin - 1].item())
            with recording.timing(stage):
                fit = next(fits)
            learned, scores = fit.states, fit.record(recording, stage)
            del fit  # before the next one learns, since it is as large as the sales
            if scores:
                listener.scored(label, scores)
    return learned


def _fits(
    recipe: Recipe,
    recording: Recording,
    origins: Sequence[int],
    work: Work,
    sample: int | None,
    states: dict[str, Tree] | None,
    gap: int,
) -> Generator["_PanelFit | _ShardedFit", None, None]:
    if not isinstance(sales := recording.sales, ShardedPanel):
        with closing(at_origins(recipe, sales, origins, work, states, gap)) as fitted:
            yield from starmap(_PanelFit, fitted)
        return
    tasks, cells = recording.run.path / "work", sample and sample * sales.like.periods
    for origin in origins:
        folder = (tasks / f"shards from {origin}").absolute()
        runner = ShardedRunner(recipe, sales, origin, work, folder, states, cells)
        yield _ShardedFit(runner, folder, replace(work, folder=tasks))


@dataclass(eq=False)
class _PanelFit:
    window: Window
    forecasting: Forecasting

    @property
    def states(self) -> dict[str, Tree]:
        return self.forecasting.fitted.state

    def record(self, recording: Recording, stage: str) -> Scores | None:
        is_final = self.window.origin == recording.panel.periods
        with recording.timing(stage):
            outputs = Outputs.from_recipe(self.forecasting, explained=is_final).after(
                self.window.gap
            )
        if recording.curves is not None and not is_final:
            with recording.timing("curves"):
                recording.curves.append(learning_curves(self.window, self.forecasting))
        if is_final:
            outputs = replace(outputs, of_series={}, of_sums={})  # only a fold scores them
            with recording.timing("drivers"):
                outputs = replace(outputs, drivers=explain(self.forecasting, outputs.final))
        del self.forecasting  # its prepared sales are as large as the panel
        return recording.add_panel(self.window, outputs)


@dataclass(eq=False)
class _ShardedFit:
    runner: ShardedRunner
    folder: Path
    passes: Work

    @property
    def states(self) -> dict[str, Tree]:
        return self.runner.states

    def record(self, recording: Recording, stage: str) -> Scores | None:
        with recording.timing(stage):
            self.runner.join(self.passes)
            scores = recording.add_shards(self.runner, self.passes)
        if scores is None:
            with recording.timing("drivers"):
                explain_shards(recording.run, self.runner, self.passes)
        copies.remove(self.folder)
        return scores


def begin_stage(listener: Listener, done: int, folds: int, origin: date, after: int = 1) -> str:
    """Announce the next fold or, when all are `done`, the final fit, and return its label."""
    name = f"Fold {done + 1} of {folds}" if done < folds else "Final fit"
    label = f"{name}, from {origin}"
    listener.stage(label, done, folds + after)
    return label

"""Forecasting from each origin of a run, and recording the results."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date

from m5lgb.commands.job import Listener
from m5lgb.data import copies
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import Tree
from m5lgb.data.window import Window
from m5lgb.engines.work import Work
from m5lgb.evaluation.scores import Scores
from m5lgb.models.base import Forecaster
from m5lgb.recipes.explaining import explain
from m5lgb.recipes.origins import runners
from m5lgb.recipes.outputs import Outputs
from m5lgb.recipes.runner import Runner
from m5lgb.recipes.sharded import ShardedRunner
from m5lgb.runs.explaining import explain_shards
from m5lgb.runs.recording import Recording

_Outcome = tuple[dict[str, Tree], Scores | None]  # what was learned, and a fold's scores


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
) -> None:
    """Forecast from one origin with a model's stored states, and write the result."""
    list(_forecasts([origin], recipe, recording, work, states, sample))


def _forecasts(
    origins: Sequence[int],
    recipe: Forecaster,
    recording: Recording,
    work: Work,
    states: dict[str, Tree] | None,
    sample: int | None,
) -> Generator[_Outcome, None, None]:
    """At each origin: learn, unless `states` are given; forecast; and write."""
    if isinstance(sales := recording.sales, ShardedPanel):
        for origin in origins:
            yield _of_shards(origin, recipe, sales, recording, work, states, sample)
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
        scores = recording.add_shards(sharded, passes)

    def rerun(switched: ShardedPanel, name: str) -> ShardedRunner:
        return ShardedRunner(recipe, switched, origin, work, folder / name, sharded.states, cells)

    if not is_fold:
        with recording.timing("drivers"):
            run = recording.run
            explain_shards(run, sharded, rerun, run.forecast_path(), passes)
    copies.remove(folder)
    return sharded.states, scores


def begin_stage(listener: Listener, done: int, folds: int, origin: date, after: int = 1) -> str:
    """Tell of the next fold or, when all are `done`, of the final fit. Gives its label."""
    name = f"Fold {done + 1} of {folds}" if done < folds else "Final fit"
    label = f"{name}, from {origin}"
    listener.stage(label, done, folds + after)
    return label

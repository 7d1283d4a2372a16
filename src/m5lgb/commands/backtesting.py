"""Backtests that leave no run folder."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from m5lgb.commands.forecasting import begin_stage, forecast_origins
from m5lgb.commands.job import Listener
from m5lgb.commands.workspace import Workspace
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import Folds, origins
from m5lgb.evaluation.scores import Scored, Scores
from m5lgb.execution.choice import EngineSettings
from m5lgb.execution.work import Work
from m5lgb.pipeline.origins import at_origins
from m5lgb.pipeline.recipe import Recipe
from m5lgb.pipeline.sharded import why_not_shardable
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import Run
from m5lgb.runs.recording import Recording
from m5lgb.steps.forecast import Forecast


def in_memory(
    recipe: Recipe, panel: Panel, cv: Folds, shards: int, listener: Listener
) -> tuple[list[Scores], dict[int, Forecast]]:
    """Return each fold's scores, and its forecast by its origin."""
    starts = origins(panel, cv)
    if shards > 1 and cv.gap:
        raise InputError(f"Shards take no gap. Remove it, or shards={shards}.")
    if shards > 1:
        return _in_shards(recipe, panel, starts, shards, listener)
    work, scores, forecasts = Work(progress=listener.tasks), [], {}
    with closing(at_origins(recipe, panel, starts, work, gap=cv.gap)) as begun:
        for done, origin in enumerate(starts):
            begin_stage(listener, done, len(starts), panel.dates[origin - 1].item(), after=0)
            window, forecasting = next(begun)
            forecasts[origin] = forecasting.forecast().after(cv.gap)
            del forecasting  # before the next one learns
            scores.append(Scored(window, forecasts[origin]).in_full())
    return scores, forecasts


def _in_shards(
    recipe: Recipe, panel: Panel, origins: list[int], shards: int, listener: Listener
) -> tuple[list[Scores], dict[int, Forecast]]:
    if reason := why_not_shardable(recipe):
        raise InputError(f"{reason} Or remove shards={shards}.")
    with TemporaryDirectory() as folder, Workspace(EngineSettings(), Path(folder, "run")) as place:
        sales, run = place.ready(panel, shards), Run(Path(folder, "run"))
        recording, work = Recording(run, sales), Work(place.engine_for(sales), None, listener.tasks)
        forecast_origins(recipe, recording, origins, work, listener, None)
        return recording.folds, {
            at: forecast_table.read(run.forecast_path(at), panel) for at in origins
        }

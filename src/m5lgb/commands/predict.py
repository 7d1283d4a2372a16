"""Forecasting with a run's saved models: from newer sales, or as a what-if."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from m5lgb.commands.forecasting import forecast_origins
from m5lgb.commands.job import Job, Listener, open_run, timed_reading
from m5lgb.commands.newer_sales import (
    OF_PLANS,
    conformed,
    data_settings,
    drops_plans,
    joined_to,
    read_for,
    settings_of,
    trained_run,
    with_plans,
)
from m5lgb.commands.remembering import carried_over, revision
from m5lgb.commands.summaries import announce
from m5lgb.commands.workspace import Workspace
from m5lgb.data.copies import RunName
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import atomic, write_json
from m5lgb.data.window import Window
from m5lgb.execution.choice import EngineSettings
from m5lgb.execution.work import Work
from m5lgb.locations import Location
from m5lgb.pipeline.outputs import Outputs
from m5lgb.planning.difference import difference, difference_table
from m5lgb.planning.nodes import series_in
from m5lgb.planning.review import Review
from m5lgb.reading.source import DataSettings
from m5lgb.runs.driver_files import read_lines
from m5lgb.runs.exports import write_csv
from m5lgb.runs.folder import ELASTICITIES, TRACK_RECORD, Run
from m5lgb.runs.parts import overview_of, parts_of, planned_revenue
from m5lgb.runs.plan import results
from m5lgb.runs.plan.current import current
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.runs.plan.plan import Plan, in_brief
from m5lgb.runs.recording import Recording
from m5lgb.runs.reviewing import as_plan_entry, reviewed, save_review, since
from m5lgb.runs.tracking import Tracker
from m5lgb.steps.forecast import Forecast

OVERRIDE_TABLES = ("overrides", "more_overrides")


class PredictJob(Job):
    run: RunName
    data: dict[str, Any] = {}  # changes to the run's own data settings
    overrides: Location | None = None  # `none` drops those that the run has
    more_overrides: Location | None = None
    engine: EngineSettings = EngineSettings()


@dataclass(frozen=True, eq=False)
class Prediction:
    """All that a new forecast is made from."""

    sales: Panel | ShardedPanel  # conformed to the model
    settings: DataSettings  # that read them
    source: Run  # whose forecast it follows, or is a what-if of
    trained: Run
    decisions: Decisions
    reviews: Sequence[Review]  # of the forecasts before the source's
    reviewed: Run | None  # the last forecast from an earlier day
    read_seconds: float = 0
    review: Review | None = None  # of that forecast on these sales, if it has been made

    @property
    def is_what_if(self) -> bool:
        return self.source.has_data and self.sales.outline.last_date == self.source.last_date

    @property
    def has_same_model_forecast(self) -> bool:
        """Whether the source was forecast from the same data, by the same model."""
        is_same = self.sales.fingerprint == self.source.manifest["data"]["fingerprint"]
        return self.is_what_if and is_same and self.trained.stamp == trained_run(self.source).stamp


def run(job: PredictJob, listener: Listener, sales: Panel | None = None, **frames: Any) -> Run:
    """Return a new run, which begins a plan of its own with the decisions of the one it is given.

    `future`, `overrides` and `more_overrides` may come as frames.
    """
    source, tracker = open_run(job.run, job.tracking), Tracker(job.tracking)
    trained = trained_run(source)
    decisions, reviews = _decided(source)
    with Workspace(job.engine, job.output) as workspace:
        with tracker.warming_up():
            settings = data_settings(source, job.data) if sales is None else settings_of(sales)
            read = partial(_read, job, source, settings, frames.get("future"), workspace)
            given = None if sales is None else joined_to(source, sales)
            own, seconds = timed_reading(read, listener) if given is None else (given, 0)
        own = conformed(own, trained.expects)
        own = carried_over(own, source, decisions, not drops_plans(job.data), workspace)
        own = conformed(own, trained.expects)
        tables = [frames.get(name, getattr(job, name)) for name in OVERRIDE_TABLES]
        decisions = revision(own, source, decisions, *tables)(decisions)
        reviewed = source if source.has_data and source.last_date < own.outline.last_date else None
        prediction = Prediction(
            own, settings, source, trained, decisions, reviews, reviewed, seconds
        )
        kind = _kind(prediction, is_overridden=any(table is not None for table in tables))
        new = write_run(job, prediction, kind, listener, workspace)
    tracker.record(new, "predict", kind)
    return new


def summarize(job: PredictJob, result: Run) -> None:
    announce(result, job.tracking)


def _decided(source: Run) -> tuple[Decisions, list[Review]]:
    """Return the run's decisions and track record. A model from MLflow has neither."""
    if not source.has_data:
        return Decisions(source.last_date), []
    state = current(source, "this")
    return state.decisions, state.plan.reviews(state.week)


def _read(
    job: PredictJob,
    source: Run,
    settings: DataSettings,
    future: pl.DataFrame | None,
    workspace: Workspace,
) -> Panel | ShardedPanel:
    """Return the sales of the settings, or the run's own if only their plans change."""
    only_plans = job.data.keys() <= {"future", *OF_PLANS} and "future" in job.data
    if job.data and (not only_plans or drops_plans(job.data)):
        return read_for(source, settings, workspace)
    return with_plans(source, settings.future if job.data else future, settings, workspace)


def _kind(prediction: Prediction, is_overridden: bool) -> str:
    if is_overridden and prediction.decisions.overrides:
        return "overrides"
    is_changed = prediction.is_what_if and not prediction.has_same_model_forecast
    return "what-if" if is_changed else "prediction"


def write_run(
    job: PredictJob,
    prediction: Prediction,
    kind: str,
    listener: Listener,
    workspace: Workspace,
    plan: Plan | None = None,
) -> Run:
    """Return the finished run of a prediction. It points to `plan`, or else begins a new one."""
    source, trained, decisions = prediction.source, prediction.trained, prediction.decisions
    name, identity = _name(kind, job, prediction), identity_of(prediction)
    job, sales = job.replace(data=prediction.settings.plain()), workspace.ready(prediction.sales)
    with job.recording(name, sales, identity) as recording:
        new, work = recording.run, Work(workspace.engine_for(sales), progress=listener.tasks)
        recording.seconds["read"] = prediction.read_seconds
        _forecast(prediction, recording, work, listener)
        recording.conclude(trained.fitted, store=False)
        write_json(trained.scores, new.path / "backtests.json")
        new.update(trained=trained.pointer_from(new.path), source=source.pointer_from(new.path))
        results.mark(new, Decisions(decisions.day))
        results.apply(new, decisions)
        reviews = _compare_with_source(prediction, new)
        if plan is None:
            Plan.begin([(new, decisions)], reviews).store()
        else:
            new.update(plan=plan.home.pointer_from(new.path))
    return new


def identity_of(prediction: Prediction) -> dict[str, Any]:
    """Return what tells one prediction from another, besides the sales."""
    origins = {"run": prediction.source.stamp, "trained": prediction.trained.stamp}
    return origins | {"decisions": prediction.decisions.digests["orders"]}


def _name(kind: str, job: PredictJob, prediction: Prediction) -> str:
    files = {
        "what-if": prediction.settings.future,
        "overrides": job.overrides or job.more_overrides,
    }
    detail = (
        file.name if (file := files.get(kind)) else f"from {prediction.sales.outline.last_date}"
    )
    return f"{'predict' if kind == 'prediction' else kind} {prediction.trained.name}, {detail}"


def _forecast(prediction: Prediction, recording: Recording, work: Work, listener: Listener) -> None:
    """Write the model's forecast. Where the source has the very same, no model is run."""
    sales, fitted, origin = recording.sales, prediction.trained.fitted, recording.panel.periods
    is_known = prediction.has_same_model_forecast and not fitted.recipe.has_own_code
    if isinstance(sales, ShardedPanel) or not is_known:
        sample = prediction.trained.config.get("sample")
        forecast_origins(fitted.recipe, recording, [origin], work, listener, sample, fitted.state)
        return
    source = prediction.source
    outputs = Outputs(source.model_forecast(), drivers=read_lines(source))
    recording.add_panel(Window(sales, origin), outputs)
    if screened := source.manifest.get("screened"):
        recording.run.update(screened=screened)
    for name in ("screened.csv", ELASTICITIES):
        with suppress(FileNotFoundError), atomic(recording.run.path / name) as copy:
            shutil.copyfile(source.path / name, copy)


def _compare_with_source(prediction: Prediction, new: Run) -> list[Review]:
    """Write how the plan has changed, and how the last one fared. Return the track record."""
    source, earlier, reviews = prediction.source, prediction.reviewed, list(prediction.reviews)
    if prediction.is_what_if and _share_series(source, new):
        in_shards = source.sharded and new.sharded  # then only their groups are compared
        _save_difference(*(overview_of(side) if in_shards else side for side in (source, new)))
    if (
        earlier
        and _share_series(earlier, new)
        and (found := reviewed(earlier, *_latest(new, earlier), prediction.review))
    ):
        if prediction.trained.last_date > earlier.last_date:
            found[0].update(retrain=False, advice="The model has been trained again since.")
        save_review(*found, new)
        reviews = [one for one in reviews if one["first_date"] != found[0]["first_date"]]
        reviews.append(as_plan_entry(found[0]))
    if reviews:
        write_json({"reviews": list(map(in_brief, reviews))}, new.path / TRACK_RECORD)
    return reviews


def _share_series(one: Run, other: Run) -> bool:
    return bool((series_in(other.outline, one.outline) >= 0).any())


def _save_difference(before: Run, run: Run) -> None:
    revenues = planned_revenue(before), planned_revenue(run)
    plans = (run.panel, run.forecast(), before.shape, before.forecast(), revenues)
    write_json({"against": before.name} | difference(*plans), run.path / "difference.json")
    table = difference_table(*plans).with_columns(pl.selectors.float().round(4))
    write_csv(table, run.path / "difference.csv", run.outline)


def _latest(run: Run, source: Run) -> tuple[Panel, Forecast]:
    """Return the sales since `source` and the model's new forecast: of shards, only the means."""
    if run.sharded is None:
        return run.panel, run.model_forecast()
    sales = since(source, run.sharded)
    means = [
        shard.model_forecast().mean[-len(run.outline.series[span]) :].copy()
        for shard, span in parts_of(run)
    ]
    return replace(sales, levels=(sales.keys,)), Forecast(np.concatenate(means))

"""Forecasting from newer data with a run's saved models."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.copies import RunName, address
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import write_json
from m5lgb.data.window import Window
from m5lgb.engines.choice import EngineSettings
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.jobs.job import Job, Listener
from m5lgb.jobs.overriding import Overridden
from m5lgb.jobs.recording import Recording
from m5lgb.jobs.remembering import Changes, chosen_overrides, with_kept_plans
from m5lgb.jobs.reviewing import reviewed, save_review, since
from m5lgb.jobs.track_record import extend_record
from m5lgb.jobs.training import forecast_from
from m5lgb.jobs.workspace import Workspace, workspace_for
from m5lgb.locations import Location, Url, is_database, location
from m5lgb.models.expectation import Expectation
from m5lgb.models.forecast import Forecast
from m5lgb.planning.difference import difference, difference_table
from m5lgb.planning.nodes import series_in
from m5lgb.planning.overrides import Override, overridden, override_table
from m5lgb.reading import mapping, sharded_source
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.successors import kept_setting, remembered
from m5lgb.reading.side.table import SideTable
from m5lgb.reading.source import DataSettings, read, side_table, with_summary
from m5lgb.recipes.explaining import explain
from m5lgb.recipes.graph import obstacle
from m5lgb.recipes.outputs import Outputs
from m5lgb.recipes.runner import Runner
from m5lgb.runs.driver_files import read_lines
from m5lgb.runs.exports import write_csv
from m5lgb.runs.folder import KEPT_TERMS, MODEL_FORECAST, TERMS, Run
from m5lgb.runs.parts import overview_of, parts_of
from m5lgb.runs.tracking import Tracker

log = logging.getLogger(__name__)

OF_PLANS = ("format", "respelt", "counted")  # the settings under `data.` that bear on a plan


class PredictJob(Job):
    run: RunName
    data: dict[str, Any] = {}  # changes to the run's own data settings
    overrides: Location | None = None  # `none` drops those that the run has
    more_overrides: Location | None = None
    engine: EngineSettings = EngineSettings()


def data_settings(source: Run, changes: Mapping[str, Any]) -> DataSettings:
    """The settings and guesses with which the run read its data, but for `changes`."""
    settings = dict(source.config["data"])
    if "path" in changes:  # these spoke of the old data's last day
        settings |= {"until": None, "future": None, "complete": False}
    if _names_other_rows(changes):
        settings |= {"table": None, "query": None}
    if source.has_data and "successors" not in changes:
        settings["successors"] = kept_setting(settings.get("successors"), source.outline)
    if not changes.get("mapping"):
        kept = source.path / mapping.MAPPING
        settings |= source.upgraded(mapping.loaded(kept)) if kept.is_file() else {}
    else:  # the run's reading yields to the other mapping, or to none
        other = {} if changes["mapping"] == "none" else mapping.loaded(location(changes["mapping"]))
        settings |= mapping.AFRESH | other
    settings = mapping.merged(settings, changes)
    return DataSettings.parse(
        settings | {"future": None} if drops_plans(changes) else settings, "data"
    )


def _names_other_rows(changes: Mapping[str, Any]) -> bool:
    """The run's table or query still applies to a database's URL that comes without one."""
    path = location(changes["path"]) if isinstance(changes.get("path"), str) else None
    is_database_alone = isinstance(path, Url) and is_database(path) and not path.fragment
    return bool({"table", "query"} & set(changes)) or ("path" in changes and not is_database_alone)


def drops_plans(changes: Mapping[str, Any]) -> bool:
    return changes.get("future") == "none"


def require_sales_file(source: Run, settings: DataSettings) -> None:
    """With no path, the demo would be read in the place of sales that came as a frame."""
    if settings.path is None and not source.manifest["data"]["synthetic"]:
        raise InputError("This run's sales were not read from a file. Give one as data.path=.")


def read_for(source: Run, settings: DataSettings, workspace: Workspace) -> Panel | ShardedPanel:
    """Newer sales, held as the run's model can take them."""
    require_sales_file(source, settings)
    trained = trained_run(source)
    never = "Its model was trained with shards=1." if trained.config.get("shards") == 1 else None
    reason = never or obstacle(trained.fitted.forecaster)
    texts = trained.expects.texts_of(settings.columns.known or ())
    settings = settings.replace(format=settings.format.replace(texts=texts))
    earlier = source.outline if source.has_data else None
    return workspace.read(settings, trained.expects.horizon, reason, earlier)


def with_plans(
    source: Run, plans: SideTable | None, given: DataSettings, workspace: Workspace
) -> Panel | ShardedPanel:
    """A what-if needs no sales file, since the run holds its data."""
    file = plans if isinstance(plans, Path | Url) else None
    settings = DataSettings(future=file, **{name: getattr(given, name) for name in OF_PLANS})
    frame = plans if isinstance(plans, pl.DataFrame) else None
    if source.sharded is None:
        horizon = trained_run(source).expects.horizon
        return read(settings, horizon, future=frame, stored=_without_summary(source.panel))
    sharded, side = source.sharded, Reading(settings.format, ids=settings).for_side_tables()
    if (future := side_table(frame, settings.future, "future", side)) is not None:
        sharded = sharded_source.with_plans(
            sharded, future, side, workspace.workers(sharded.folder)
        )
    return replace(
        sharded, like=with_summary(_without_summary(sharded.like), settings, side, sharded.like)
    )


def _without_summary(panel: Panel) -> Panel:
    """The summary of the first reading stays with the first run, but for a synthetic one's."""
    notes = panel.source.notes[: panel.source.synthetic]
    return replace(panel, source=replace(panel.source, notes=notes))


def trained_run(source: Run) -> Run:
    """Last week's prediction will do as `run=`: it leads to its model."""
    if (trained := source.trained) is None:
        raise InputError(
            f"{source.path} holds no model, and the run that it was predicted from is not where "
            "it was. Give the folder that `train` wrote."
        )
    return trained


def is_what_if(source: Run, panel: Panel) -> bool:
    return source.has_data and panel.last_date == source.outline.last_date


def fingerprint(run: Run) -> str:
    return (run.sharded or run.panel).fingerprint


def conformed(sales: Panel | ShardedPanel, expects: Expectation) -> Panel | ShardedPanel:
    if isinstance(sales, ShardedPanel):
        return replace(sales, like=expects.conform(sales.like))
    return expects.conform(sales)


def predict(
    job: PredictJob,
    source: Run,
    sales: Panel | ShardedPanel,
    settings: DataSettings,
    listener: Listener,
    overrides: Changes = None,
    read_seconds: float = 0,
    workspace: Workspace | None = None,
    *,
    more_overrides: Changes = None,
    trained: Run | None = None,
) -> Run:
    """`settings` read the sales. The overrides stand in for the job's files, and `trained` for the
    run that `source` leads to."""
    trained, given = (
        trained or trained_run(source),
        job.overrides if overrides is None else overrides,
    )
    more = job.more_overrides if more_overrides is None else more_overrides
    with workspace_for(job.engine, job.output, workspace) as place:
        sales = conformed(sales, trained.expects)
        sales = remembered(source.outline, sales) if source.has_data else sales
        planned = sales if drops_plans(job.data) else with_kept_plans(sales, source, place)
        sales = sales if planned is sales else conformed(planned, trained.expects)
        outline = sales.outline if isinstance(sales, ShardedPanel) else sales
        changes = chosen_overrides(given, more, source, outline)
        is_same = is_what_if(source, outline) and sales.fingerprint == fingerprint(source)
        kind = "what-if" if is_what_if(source, outline) and not is_same else "prediction"
        kind = "overrides" if changes and not (given is None and more is None) else kind
        name = _name(kind, trained, job, settings, outline)
        identity = {"run": address(job.run)} | (
            {"overrides": [c.plain() for c in changes]} if changes else {}
        )
        job, sales = job.replace(data=settings.plain()), place.ready(sales)
        with job.recording(name, sales, identity) as recording:
            recording.seconds["read"] = read_seconds
            work = Work(place.engine_for(sales), progress=listener.tasks)
            _forecast(trained, recording, work, changes, source if is_same else None)
            recording.conclude(trained.fitted, store=False)
            relate(source, recording.run, changes, trained)
    Tracker(job.tracking).record(recording.run, "predict", kind)
    return recording.run


def _name(kind: str, trained: Run, job: PredictJob, settings: DataSettings, sales: Panel) -> str:
    file = {"what-if": settings.future, "overrides": job.overrides or job.more_overrides}.get(kind)
    detail = file.name if file else f"from {sales.last_date}"
    return f"{'predict' if kind == 'prediction' else kind} {trained.name}, {detail}"


def _forecast(
    trained: Run, recording: Recording, work: Work, overrides: Sequence[Override], same: Run | None
) -> None:
    """Overrides on the `same` data as a run's change that run's forecast, with no model."""
    sales, fitted, origin = recording.sales, trained.fitted, recording.panel.periods
    sample = trained.config.get("sample")
    if not overrides:
        forecast_from(origin, fitted.forecaster, recording, work, fitted.state, sample)
    elif isinstance(sales, Panel):
        with recording.timing("predict"):
            runner = Runner.of(fitted.forecaster, sales, work, fitted.state)
            if same:
                runner.outputs[runner.steps[-1].name] = same.model_forecast()
                runner.as_sold = None  # that forecast has been handed over to successors already
            outputs = Outputs.of(runner, explained=True)
        with recording.timing("drivers"):
            lines = read_lines(same) if same else explain(runner, outputs.final)
            outputs = replace(outputs, drivers=lines)
        changed = overridden(sales, outputs.final, overrides)
        recording.add_panel(
            Window(sales, origin), replace(outputs, final=changed, before_overrides=outputs.final)
        )
    else:
        table = recording.run.place(MODEL_FORECAST)
        forecast_from(origin, fitted.forecaster, recording, work, fitted.state, sample, table)
        with recording.timing("predict"):
            recording.add_shards(Overridden(recording.run, overrides, work), work)


def relate(source: Run, run: Run, overrides: Sequence[Override], trained: Run) -> None:
    """For the same periods, how the plan has changed. For later ones, how the last one fared."""
    write_json(trained.scores, run.path / "backtests.json")
    run.update(
        trained=trained.pointer_from(run.path),
        source=source.pointer_from(run.path),
        overrides=[override.plain() for override in overrides],
    )
    if overrides:
        write_csv(override_table(overrides, run.outline), run.path / "overrides.csv")
    tables = (source.table(name) for name in (TERMS, KEPT_TERMS))
    if (terms := next((table for table in tables if table is not None), None)) is not None:
        run.save_table(terms, KEPT_TERMS)
    extend_record(source, run)
    if not source.has_data or (series_in(run.outline, source.outline) < 0).all():
        return
    if is_what_if(source, run.outline):
        in_shards = source.sharded and run.sharded  # then only their groups are compared
        _save_difference(*(overview_of(side) if in_shards else side for side in (source, run)))
    elif verdict := reviewed(source, *_latest(run, source)):
        save_review(*verdict, run)
        extend_record(source, run, verdict[0])


def _save_difference(before: Run, run: Run) -> None:
    plans = (run.panel, run.forecast(), before.shape, before.forecast())
    write_json({"against": before.name} | difference(*plans), run.path / "difference.json")
    table = difference_table(*plans).with_columns(pl.selectors.float().round(4))
    write_csv(table, run.path / "difference.csv", run.outline)


def _latest(run: Run, source: Run) -> tuple[Panel, Forecast]:
    """The sales since `source` and the new forecast: of shards, only the series' means."""
    if run.sharded is None:
        return run.panel, run.forecast()
    sales = since(source, run.sharded)
    means = [
        shard.forecast().mean[-len(run.outline.series[span]) :].copy()
        for shard, span in parts_of(run)
    ]
    return replace(sales, levels=(sales.keys,)), Forecast(np.concatenate(means))

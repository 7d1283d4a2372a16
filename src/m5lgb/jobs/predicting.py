"""Forecasting from newer data with a run's saved models."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data import chain_source
from m5lgb.data.chain import Chain
from m5lgb.data.panel import Panel
from m5lgb.data.source import DataSettings, read, readings, side_table, with_summary
from m5lgb.data.storage import write_json
from m5lgb.data.tables.settings import Format
from m5lgb.data.tables.side import SideTable
from m5lgb.engines.choice import EngineSettings, open_engine
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.jobs.recording import Recording
from m5lgb.jobs.reviewing import overrides_of, reviewed, save_review, since
from m5lgb.jobs.training import Job, Listener
from m5lgb.jobs.workshop import Workshop
from m5lgb.models.expectation import Expectation
from m5lgb.models.forecast import Forecast
from m5lgb.planning.difference import difference, difference_table
from m5lgb.planning.nodes import series_in
from m5lgb.planning.overrides import Override, overridden, read_overrides
from m5lgb.runs.exports import write_csv
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import overview_of, parts_of

log = logging.getLogger(__name__)


class PredictJob(Job):
    run: str
    data: dict[str, Any] = {}  # changes to the run's own data settings
    overrides: Path | None = None  # `none` drops those that the run has
    engine: EngineSettings = EngineSettings()


def data_settings(source: Run, changes: Mapping[str, Any]) -> DataSettings:
    """The settings that the run read its data with, but for `changes`."""
    own = dict(source.config["data"])
    if "path" in changes:  # these two spoke of the old data's last day
        own |= {"until": None, "future": None}
    for name, value in changes.items():
        own[name] = (own.get(name) or {}) | value if isinstance(value, dict) else value
    return DataSettings.parse(own, "data")


def require_sales_file(source: Run, settings: DataSettings) -> None:
    """With no path, the demo would be read in the place of sales that came as a frame."""
    if settings.path is None and not source.manifest["data"]["synthetic"]:
        raise InputError("This run's sales were not read from a file. Give one as data.path=.")


def with_plans(
    source: Run, plans: SideTable | None, form: Format, workshop: Workshop
) -> Panel | Chain:
    """A what-if needs no sales file, since the run holds its data."""
    settings = DataSettings(format=form, future=plans if isinstance(plans, Path) else None)
    frame = plans if isinstance(plans, pl.DataFrame) else None
    if source.chain is None:
        horizon = trained_run(source).expects.horizon
        return read(settings, horizon, future=frame, stored=_without_summary(source.panel))
    chain, (_, side) = source.chain, readings(settings)
    if (future := side_table(frame, settings.future, "future", side)) is not None:
        chain = chain_source.with_plans(chain, future, side, workshop.workers(chain.folder))
    return replace(
        chain, like=with_summary(_without_summary(chain.like), settings, side, chain.like)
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
    return (run.chain or run.panel).fingerprint


def conformed(sales: Panel | Chain, expects: Expectation) -> Panel | Chain:
    if isinstance(sales, Chain):
        return replace(sales, like=expects.conform(sales.like))
    return expects.conform(sales)


def chosen_overrides(given: SideTable | None, source: Run, panel: Panel) -> list[Override]:
    """A new table's, or else those of the run that still reach into the horizon."""
    if isinstance(given, Path) and str(given) == "none":
        return []
    if given is not None:
        return read_overrides(given, panel, Format.parse(source.config["data"].get("format") or {}))
    if kept := [own for own in overrides_of(source) if own.steps(panel).stop > 0]:
        log.info("The run's overrides still apply: %d. overrides=none drops them.", len(kept))
    return kept


def predict(
    job: PredictJob,
    source: Run,
    recording: Recording,
    listener: Listener,
    overrides: Sequence[Override] = (),
) -> None:
    panel, trained = recording.panel, trained_run(source)
    with open_engine(job.engine) as engine, recording.timing("predict"):
        if overrides and _has_same_data(source, panel):
            own = source.model_forecast()
        else:
            own = trained.fitted.predict(panel, Work(engine, progress=listener.tasks))
    recording.note_screening(trained.fitted.forecaster, own)
    forecast = overridden(panel, own, overrides) if overrides else own
    recording.finish(forecast, None, own if overrides else None)
    relate(source, recording.run, overrides)


def _has_same_data(source: Run, panel: Panel) -> bool:
    alike = is_what_if(source, panel) and len(panel) == len(source.outline)
    return alike and panel.fingerprint == source.panel.fingerprint


def relate(source: Run, run: Run, overrides: Sequence[Override] = ()) -> None:
    """For the same periods, how the plan has changed. For later ones, how the last one fared."""
    trained = trained_run(source)
    write_json(trained.scores, run.path / "backtests.json")
    run.update(
        trained=trained.pointer_from(run.path),
        source=source.pointer_from(run.path),
        overrides=[override.plain() for override in overrides],
    )
    if not source.has_data or (series_in(run.outline, source.outline) < 0).all():
        return
    if is_what_if(source, run.outline):
        in_shards = source.chain and run.chain  # then only their groups are compared
        _save_difference(*(overview_of(own) if in_shards else own for own in (source, run)))
    elif found := reviewed(source, *_latest(run, source)):
        save_review(*found, run)


def _save_difference(before: Run, run: Run) -> None:
    plans = (run.panel, run.forecast(), before.shape, before.forecast())
    write_json({"against": before.name} | difference(*plans), run.path / "difference.json")
    table = difference_table(*plans).with_columns(pl.selectors.float().round(4))
    write_csv(table, run.path / "difference.csv", run.outline)


def _latest(run: Run, source: Run) -> tuple[Panel, Forecast]:
    """The sales since `source` and the new forecast: of a chain, only the series' means."""
    if run.chain is None:
        return run.panel, run.forecast()
    sales = since(source, run.chain)
    means = [
        part.forecast().mean[-len(run.outline.series[span]) :].copy()
        for part, span in parts_of(run)
    ]
    return replace(sales, levels=(sales.keys,)), Forecast(np.concatenate(means))

"""The week in one job: review, forecast, train again if that is due, and order."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import PositiveInt

from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError
from m5lgb.jobs import predicting, reviewing, stocking, training
from m5lgb.jobs.job import Listener
from m5lgb.jobs.predicting import PredictJob, trained_run
from m5lgb.jobs.remembering import Sales, chosen_overrides, with_kept_plans
from m5lgb.jobs.stocking import StockJob
from m5lgb.jobs.training import TrainJob
from m5lgb.jobs.workspace import Workspace
from m5lgb.locations import Location
from m5lgb.planning.review import Review
from m5lgb.reading.source import DataSettings
from m5lgb.runs.folder import Run, is_run
from m5lgb.runs.tracking import Tracker
from m5lgb.runs.writing import AlreadyDoneError

log = logging.getLogger(__name__)

_NAMED = 5  # of the stores that are gone


class UpdateJob(PredictJob):
    positions: Location | None = None
    deliveries: Location | None = None
    retrain: Literal["auto", "always", "never"] = "auto"
    retrain_days: PositiveInt = 91
    stock: dict[str, Any] = {}  # changes to the settings of the last orders


@dataclass(frozen=True)
class Update:
    run: Run
    is_new: bool
    retrained: str | None = None  # why


def chain_from(run: Run) -> Iterator[Run]:
    """The run, and those that `update` and the workbench have made from it, in order."""
    step: Run | None = run
    while step:
        yield step
        step = step.next


def update(
    job: UpdateJob,
    chain: list[Run],
    sales: Sales,
    settings: DataSettings,
    listener: Listener,
    workspace: Workspace,
) -> Update:
    """With sales that the chain has already, only the orders are made again."""
    outline, latest = sales.outline if isinstance(sales, ShardedPanel) else sales, chain[-1]
    earlier = [run for run in chain if run.outline.last_date < outline.last_date]
    if outline.last_date < latest.outline.last_date and not (job.output and earlier):
        raise InputError(
            f"These sales end on {outline.last_date}, and {latest.address} has them up to "
            f"{latest.outline.last_date}. Give the latest export as data.path=."
        )
    if not settings.complete and "only" not in job.data:
        _require_stores(latest, outline)
    ordering = _ordering(job, chain)  # a mistake in it should not wait for the forecast
    repeated = _same_week(chain, sales, job.output)
    if repeated and _has_changes(job, repeated, outline):
        result = Update(repeated, is_new=False)
    else:
        is_corrected = outline.last_date == latest.outline.last_date and not job.output
        source = latest if is_corrected or not earlier else earlier[-1]
        result = _forecast(job, source, sales, settings, listener, workspace)
    if ordering:
        stocking.stock(ordering.replace(run=str(result.run.path)), result.run)
    return result


def _require_stores(latest: Run, sales: Panel) -> None:
    """Refuse an export that lacks a store, which would otherwise drop out of the orders."""
    before, (old, new) = latest.outline, (p.roles.get("store") for p in (latest.outline, sales))
    if not (old and new):
        return
    has_sold = before.listed < before.periods
    if gone := sorted(set(before.series[old].filter(has_sold)) - set(sales.series[new])):
        raise InputError(
            f"These sales have no row of the {old} {', '.join(gone[:_NAMED])}"
            f"{', ...' * (len(gone) > _NAMED)}, which {latest.address} forecasts. Export them "
            "again. If it has closed for good, add data.complete=true once."
        )


def _same_week(chain: list[Run], sales: Sales, output: Path | None) -> Run | None:
    """The newest run that has these very sales, if it is one that was asked for."""
    for run in reversed(chain):
        is_asked = run.path.resolve() == output.resolve() if output else run is chain[-1]
        if is_asked and _sales_of(run.sharded or run.panel) == _sales_of(sales):
            return run
    return None


def _has_changes(job: UpdateJob, run: Run, sales: Panel) -> bool:
    """Whether the run has the overrides and the plans that this job brings."""
    kept = run.outline.source.reading.get("plans", ())
    plans = sales.source.reading.get("plans", ())
    wanted = chosen_overrides(job.overrides, job.more_overrides, run, sales)
    has_overrides = wanted == [one for one in run.overrides if one.steps(sales).stop > 0]
    return has_overrides and all(any(map(plan.equals, kept)) for plan in plans)


def _sales_of(sales: Sales) -> object:
    if isinstance(sales, ShardedPanel):
        return sales.fingerprint
    return sales.last_date, sales.sales[sales.listed < sales.periods].tobytes()


def _forecast(
    job: UpdateJob,
    source: Run,
    sales: Sales,
    settings: DataSettings,
    listener: Listener,
    workspace: Workspace,
) -> Update:
    outline = sales.outline if isinstance(sales, ShardedPanel) else sales
    review, trained = _review(source, sales, Tracker(job.tracking)), trained_run(source)
    output = job.output or _folder(source, outline.last_date)
    if reason := _due(job, review, trained, outline):
        if outline.source.texts.keys() - trained.expects.texts.keys():  # read with no baseline
            settings = settings.replace(format=settings.format.replace(texts={}))
            whole = "It was trained on one panel." if isinstance(sales, Panel) else None
            sales = workspace.read(settings, outline.horizon, whole)
        planned = (
            sales if predicting.drops_plans(job.data) else with_kept_plans(sales, source, workspace)
        )
        trained = _retrained(job, trained, planned, settings, listener, workspace, output)
    values = {name: getattr(job, name) for name in PredictJob.model_fields}
    week = PredictJob.parse(values | {"run": str(source.path), "output": output})
    is_new = True
    try:
        predicting.predict(
            week, source, sales, settings, listener, workspace=workspace, trained=trained
        )
    except AlreadyDoneError:
        is_new = False
    if (run := Run.open(output)).stamp != source.stamp and (source.next is None or not job.output):
        source.lead_to(run)
    return Update(run, is_new, reason)


def _review(source: Run, sales: Sales, tracker: Tracker) -> Review | None:
    with suppress(reviewing.NothingToReviewError):
        return reviewing.review_run(source, sales, tracker)
    return None


def _folder(source: Run, day: date) -> Path:
    """Beside the source. One that was begun and not finished is taken again."""
    stem = re.sub(r"(-\d{4}-\d\d-\d\d(-\d+)?)?(-edit-\d+)?$", "", source.path.resolve().name)
    folders = (source.path.parent / f"{stem}-{day}{f'-{n}' * (n > 1)}" for n in range(1, 10_000))
    return next(folder for folder in folders if not _is_finished(folder))


def _is_finished(folder: Path) -> bool:
    with suppress(InputError):
        return is_run(folder) and Run(folder).manifest["status"] == "finished"
    return False


def _due(job: UpdateJob, review: Review | None, trained: Run, sales: Panel) -> str | None:
    """Return why the model is trained again, if it is."""
    if job.retrain != "auto":
        return "it was asked for." if job.retrain == "always" else None
    if review and review["retrain"]:
        return str(review["advice"]).removeprefix("Retrain: ")
    age = (sales.last_date - trained.expects.last_date).days
    return f"it had seen no sales of the last {age} days." if age >= job.retrain_days else None


def _retrained(
    job: UpdateJob,
    old: Run,
    sales: Sales,
    settings: DataSettings,
    listener: Listener,
    workspace: Workspace,
    week: Path,
) -> Run:
    """The same recipe and folds, in a folder beside the week's."""
    folder = week.with_name(f"{week.name}-model")
    as_before = {
        name: old.config[name] for name in ("budget", "shards", "sample") if name in old.config
    }
    again = TrainJob.parse(
        as_before
        | {"model": old.recipe, "cv": {"folds": len(old.origins)}, "data": settings}
        | {"horizon": old.expects.horizon, "engine": job.engine, "tracking": job.tracking}
        | {"output": folder}
    )
    with suppress(AlreadyDoneError):
        training.train(again, sales, old.name, listener, workspace=workspace)
    return Run.open(folder)


def _ordering(job: UpdateJob, chain: list[Run]) -> StockJob | None:
    """The settings of the last orders. Their stock is of another day, so it is never used again."""
    if not (job.positions or job.stock):
        return None
    orders = (run.document("stock.json") for run in _back_from(chain[-1]))
    before: dict[str, Any] = next((made["settings"] for made in orders if made), {})
    files = {"positions": job.positions, "deliveries": job.deliveries}
    return StockJob.parse(
        before | job.stock | files | {"run": job.run, "tracking": job.tracking}, "stock"
    )


def _back_from(run: Run | None) -> Iterator[Run]:
    while run:
        yield run
        run = run.source

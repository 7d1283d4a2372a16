"""The week in one job: review, forecast, train again if that is due, and order."""

import logging
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import polars as pl
from filelock import Timeout
from pydantic import PositiveInt

from m5lgb.commands import stock
from m5lgb.commands.job import Listener
from m5lgb.commands.newer_sales import (
    conformed,
    data_settings,
    drops_plans,
    joined_to,
    read_for,
    settings_of,
    trained_run,
)
from m5lgb.commands.predict import OVERRIDE_TABLES, Prediction, PredictJob, write_run
from m5lgb.commands.remembering import Sales, carried_over, format_of, revision
from m5lgb.commands.retraining import Retrain, reason_to_train, train_again
from m5lgb.commands.review import review_and_report
from m5lgb.commands.stock import StockJob
from m5lgb.commands.week_folders import folder_for_week, is_left_for
from m5lgb.commands.workspace import Workspace
from m5lgb.data.panel import Panel
from m5lgb.errors import BusyError, InputError
from m5lgb.locations import Location
from m5lgb.planning.attention import concerns
from m5lgb.planning.nodes import series_in
from m5lgb.planning.review import Review
from m5lgb.reading.joining import JOINED
from m5lgb.reading.source import DataSettings
from m5lgb.reading.store_totals import missing_stores
from m5lgb.runs import locks
from m5lgb.runs.finding import find_run
from m5lgb.runs.folder import EXCEPTIONS, ORDERS, Run
from m5lgb.runs.parts import overview_of
from m5lgb.runs.plan.current import AsOf, State, plan_of, week_as_of
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.runs.plan.plan import Plan, Revision
from m5lgb.runs.plan.pruning import prune
from m5lgb.runs.reviewing import NothingToReviewError, as_plan_entry
from m5lgb.runs.tracking import Tracker
from m5lgb.ui import words
from m5lgb.ui.publishing import publish_changes
from m5lgb.ui.terminal import say

log = logging.getLogger(__name__)

_TABLES = (*OVERRIDE_TABLES, *stock.TABLES)
_NAMED = 5  # of the things that need a look


class UpdateJob(PredictJob):
    as_of: AsOf = None
    positions: Location | None = None
    deliveries: Location | None = None
    retrain: Retrain = "auto"
    retrain_days: PositiveInt = 91
    keep: PositiveInt | None = None
    stock: dict[str, Any] = {}  # changes to the settings of the last orders


@dataclass(frozen=True)
class Update:
    run: Run
    is_new: bool
    retrained: str | None = None  # why


def run(
    job: UpdateJob,
    listener: Listener,
    sales: Panel | None = None,
    frames: Mapping[str, pl.DataFrame] = MappingProxyType({}),
) -> Update:
    """Bring a plan up to the given sales, or to those of the settings.

    The `frames` take the place of files: `sales`, `positions`, `deliveries` and the overrides.
    """
    named = find_run(job.run, job.tracking.uri)
    plan = plan_of(named, or_alone=job.as_of == "this")
    with _alone(plan), Workspace(job.engine, job.output or plan.home.path) as workspace:
        week = week_as_of(plan, job.as_of, named)
        state = State(plan, week, plan.run_of(week))
        # With no data.path=, the run's own file may have grown since.
        path = {"path": None} if "sales" in frames else {}
        changes = {"until": None, "future": None} | path | job.data
        settings = data_settings(state.run, changes) if sales is None else settings_of(sales)
        read = partial(read_for, state.run, settings, workspace, frames.get("sales"))
        own = read() if sales is None else joined_to(state.run, sales)
        listener.has_read(own)
        result = _Updating(job, settings, frames, listener, workspace).to(own, state)
        publish_changes(result.run, job.tracking)
        if job.keep:
            prune(plan, job.keep, named)
    return result


def summarize(job: UpdateJob, result: Update) -> None:
    run, overview = result.run, overview_of(result.run)
    say("" if result.is_new else "The forecast already has these sales.")
    if review := run.document("review.json"):
        for sentence in words.review_in_brief(review):
            say(sentence)
    if result.retrained:
        say(f"The model was trained again: {result.retrained}")
    say(words.forecast_sentence(overview.panel, overview.forecast()))
    orders = run.table(ORDERS)
    say(
        "No orders were made. Give positions= for them."
        if orders is None
        else "\n".join(words.order_sentences(orders))
    )
    priced = bool(run.outline.prices)
    if (table := concerns(run.outline.keys, orders, run.table(EXCEPTIONS), priced=priced)).height:
        more = f". The first {_NAMED} follow, and `view` has all" * (table.height > _NAMED)
        say(f"Needs a look: {table.height:,}{more}")
    for row in table.head(_NAMED).iter_rows(named=True):
        say(f"  {words.concern(row, run.outline.keys)}")
    say(f"Run folder: {run.path}\nOpen it with: m5lgb view run={shlex.quote(run.address)}")


@contextmanager
def _alone(plan: Plan) -> Iterator[None]:
    try:
        held = locks.lock(plan.home.path, "updating").acquire(timeout=0)
    except Timeout:
        raise BusyError(f"Another update of {plan.home.address} is running. Wait for it.") from None
    with held:
        yield


@dataclass(frozen=True, eq=False)
class _Updating:
    job: UpdateJob
    settings: DataSettings
    frames: Mapping[str, Any]
    listener: Listener
    workspace: Workspace

    def to(self, sales: Sales, state: State) -> Update:
        """Forecast again unless the data, the plans and the model are all as they were."""
        job, state = self.job, self._starting_point(sales.outline, state)
        if not self.settings.complete and "only" not in job.data:
            _require_stores(state.run, sales.outline)
            _require_most_series(state.run, sales.outline)
        before, trained = state.decisions, trained_run(state.run)
        planned = self._planned(sales, state.run, before)
        sales = conformed(planned, trained.expects)
        revise = self._revision(sales, state.run, before)  # a mistake should not wait
        reviewed = _last_forecast_before(sales.outline.last_date, state)
        is_same = sales.fingerprint == state.run.manifest["data"]["fingerprint"]
        review = None if is_same else self._review(reviewed, sales)
        reason = reason_to_train(job.retrain, job.retrain_days, review, trained, planned)
        is_here = job.output is None or job.output.resolve() == state.run.path.resolve()
        if is_same and is_here and not reason and (state.is_newest or job.as_of is None):
            return Update(state.plan.change(state.week, revise), is_new=False)
        folder = job.output or folder_for_week(
            state.plan, state.run, sales.outline.last_date, sales
        )
        if reason:
            trained, planned = self._retrained(trained, planned, state, folder)
            sales = conformed(planned, trained.expects)
        plan = state.plan if _goes_on(state) else None
        reviews = state.plan.reviews(state.week, with_verdicts=plan is None)
        decisions = revise(state.plan.decisions(state.plan.weeks()[-1]) if plan else before)
        prediction = Prediction(
            sales, self.settings, state.run, trained, decisions, reviews, reviewed, review=review
        )
        return self._new_week(prediction, folder, plan, revise, reason)

    def _starting_point(self, sales: Panel, state: State) -> State:
        """Return the state to go on from. With an `output`, older sales branch off earlier."""
        if sales.last_date >= state.week.day:
            return state
        earlier = [week for week in state.plan.weeks() if week.day < sales.last_date]
        if not (self.job.output and earlier):
            raise InputError(
                f"These sales end on {sales.last_date}, and {state.run.address} has them up to "
                f"{state.week.day}. Give the latest export as data.path=."
            )
        return State(state.plan, earlier[-1], state.plan.run_of(earlier[-1]))

    def _planned(self, sales: Sales, source: Run, before: Decisions) -> Sales:
        return carried_over(sales, source, before, not drops_plans(self.job.data), self.workspace)

    def _revision(self, sales: Sales, source: Run, before: Decisions) -> Revision:
        """Read this week's tables, and return all that they change in the plan's decisions."""
        job, outline = self.job, sales.outline
        tables = {name: self.frames.get(name, getattr(job, name)) for name in _TABLES}
        revise = revision(sales, source, before, *(tables[name] for name in OVERRIDE_TABLES))
        has_stock = any(tables[name] is not None for name in stock.TABLES)
        if not (has_stock or job.stock):
            return revise
        files = {name: getattr(job, name) for name in stock.TABLES}
        ordering = StockJob.parse(job.stock | files | {"run": job.run}, "stock")
        is_empty = job.stock.get("on_hand") is not None  # this week's word, not an earlier one's
        restock = stock.restocking(
            ordering, outline, format_of(source), before, self.frames, for_orders=is_empty
        )
        return lambda decisions: restock(revise(decisions))

    def _review(self, reviewed: Run | None, sales: Sales) -> Review | None:
        with suppress(NothingToReviewError):
            return review_and_report(reviewed, sales, self.job.tracking) if reviewed else None
        return None

    def _retrained(self, old: Run, sales: Sales, state: State, week: Path) -> tuple[Run, Sales]:
        """Return a new model, which lies beside the week's folder, and its sales."""
        job, settings, outline = self.job, self.settings, sales.outline
        has_no_baseline = outline.source.texts.keys() - old.expects.texts.keys()
        if has_no_baseline and JOINED not in outline.source.reading:
            settings = settings.replace(format=settings.format.replace(texts={}))
            whole = "It was trained on one panel." if isinstance(sales, Panel) else None
            sales = self.workspace.read(settings, outline.horizon, whole)
            sales = self._planned(sales, state.run, state.decisions)
        folder = week.with_name(f"{week.name}-model")
        values = {"data": settings, "engine": job.engine, "tracking": job.tracking}
        return train_again(old, sales, folder, values, self.listener, self.workspace), sales

    def _new_week(
        self,
        prediction: Prediction,
        folder: Path,
        plan: Plan | None,
        revise: Revision,
        reason: str | None,
    ) -> Update:
        """Write the run, enter it in the plan, and only then log it.

        A run that a killed command left finished is taken as it is.
        """
        job, is_new = self.job, not is_left_for(folder, prediction)
        values = {name: getattr(job, name) for name in PredictJob.model_fields}
        week = PredictJob.parse(values | {"run": str(prediction.source.path), "output": folder})
        if is_new:
            if plan:
                plan.store()
            write_run(week, prediction, "prediction", self.listener, self.workspace, plan)
        new = Run.open(folder)
        if plan and not plan.week_with(new):
            review = new.document("review.json") if prediction.reviewed else None
            model = prediction.trained if reason else None
            new = plan.run_of(plan.advance(new, revise, review and as_plan_entry(review), model))
            is_new = True
        if is_new:
            Tracker(job.tracking).record(new, "predict", "prediction")
        return Update(new, is_new, reason)


def _goes_on(state: State) -> bool:
    """Return whether a new week joins the plan. If later weeks exist, it begins one of its own."""
    later = (week for week in state.plan.weeks() if week.number > state.week.number)
    return not any(map(state.plan.find_run, later))


def _last_forecast_before(day: date, state: State) -> Run | None:
    if state.week.day < day:
        return state.run
    earlier = [week for week in state.plan.weeks()[: state.week.number] if week.day < day]
    return state.plan.find_run(earlier[-1]) if earlier else None


def _require_stores(latest: Run, sales: Panel) -> None:
    """Refuse an export that lacks a store, which would otherwise drop out of the orders."""
    before, (old, new) = latest.outline, (p.roles.get("store") for p in (latest.outline, sales))
    if not (old and new):
        return
    has_sold = before.listed < before.periods
    if gone := sorted(set(before.series[old].filter(has_sold)) - set(sales.series[new])):
        raise missing_stores(old, gone)


def _require_most_series(latest: Run, sales: Panel) -> None:
    """Refuse a whole history of a few series, which would drop all others from the plan."""
    before = latest.outline
    is_gone = (series_in(before, sales) < 0)[before.listed < before.periods]
    if is_gone.sum() > len(is_gone) / 2:
        raise InputError(
            f"These sales lack {is_gone.sum():,} of the plan's {len(is_gone):,} series, which "
            "would be dropped from it. Export them too, or for a correction, only the days that "
            "changed and those since. If they are gone for good, add data.complete=true once."
        )

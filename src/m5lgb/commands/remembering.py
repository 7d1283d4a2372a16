"""What passes from one forecast to the next: successors, and the plans and overrides ahead."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from m5lgb.commands.workspace import Workspace
from m5lgb.data.additions import with_unsold_series
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.succession import links_of
from m5lgb.errors import InputError
from m5lgb.planning import lapses
from m5lgb.planning.nodes import series_in
from m5lgb.planning.override_table import merged, read_overrides
from m5lgb.planning.overrides import Override
from m5lgb.reading import sharded_source
from m5lgb.reading.regrouping import with_successions
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import FILE, Reading
from m5lgb.reading.side.future import PlanElsewhereError, lies_ahead, with_future, with_offers_ended
from m5lgb.reading.side.successors import linked, remembered
from m5lgb.reading.side.table import SideTable
from m5lgb.reading.source import NO_PLANS
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.current import plan_of
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.runs.plan.plan import Revision

log = logging.getLogger(__name__)

Sales = Panel | ShardedPanel
Changes = SideTable | None


def format_of(run: Run) -> Format:
    return Format.parse(run.config["data"].get("format") or {})


def carried_over(
    sales: Sales, source: Run, decisions: Decisions, keeps_plans: bool, workspace: Workspace
) -> Sales:
    """Return newer sales with the successors and the plans that were decided before."""
    if isinstance(sales, Panel):
        sales = linked(sales, remembered(decisions.successors, sales))
    elif successions := remembered(decisions.successors, sales.like):
        sales = with_successions(sales, successions, workspace.workers(sales.folder))
    return (
        _with_kept_plans(sales, source, decisions.promotions, workspace) if keeps_plans else sales
    )


def revision(
    sales: Sales, source: Run, before: Decisions, overrides: Changes, more: Changes
) -> Revision:
    """Read the tables of overrides, and return the change that a forecast of these sales makes.

    The plan takes the sales' successors and plans. It keeps the overrides that still lie ahead,
    unless others are given in their place, and adds the `more`.
    """
    outline = sales.outline
    given = None if overrides is None else _read(overrides, source, sales)
    added = _read(more, source, sales)
    first_day = outline.dates[outline.periods].item() - timedelta(6 * outline.week_ending)

    def ahead(decisions: Decisions) -> list[Override]:
        return [one for one in decisions.overrides if (one.end or date.max) >= first_day]

    def revise(decisions: Decisions) -> Decisions:
        return replace(
            decisions.on_day(outline.last_date),
            overrides=merged(ahead(decisions) if given is None else given, added, outline),
            promotions=outline.source.reading.get("plans", ()),
            successors=outline.successors,
        )

    if given is None and (count := len(ahead(before))):
        log.info("The run's overrides still apply: %d. overrides=none drops them.", count)
    lapses.name_overrides(ahead(before), given, added, outline)
    lapses.name_successors(before.successors, outline)
    return revise


def _read(changes: Changes, source: Run, sales: Sales) -> list[Override]:
    if changes is None or (isinstance(changes, Path) and str(changes) == "none"):
        return []
    return read_overrides(changes, sales, format_of(source), _accepted(source))


def _accepted(run: Run) -> Iterator[Override]:
    """Yield the overrides of the run's plan and of those that led to it, newest first."""
    earlier = run if run.has_data else None
    while earlier:
        plan = plan_of(earlier, or_alone=True)
        yield from plan.every_override()
        earlier = plan.home.source


def _with_kept_plans(
    sales: Sales, source: Run, earlier: Sequence[pl.DataFrame], workspace: Workspace
) -> Sales:
    """Return the sales with the `earlier` plans that still lie ahead, and their own on top."""
    outline, form = sales.outline, format_of(source)
    new = list(outline.source.reading.get("plans", ()))
    kept = []
    for plan in (plan for plan in earlier if not _is_replaced(plan, new)):
        before, sales = sales, _with_offers_ended(sales, plan, form)
        if _holds(plan, outline, form) or sales is not before:
            kept.append(plan)
    if not kept:
        return sales
    names = ", ".join(dict.fromkeys(plan[FILE][0] for plan in kept))
    log.info("The run's plans still apply: %s. data.future=none drops them.", names)
    lapses.name_plans(kept, source.outline, outline)
    sales = _with_awaited_series(sales, source.outline) if isinstance(sales, Panel) else sales
    for plan in [*kept, *new]:
        sales = _with_plan(sales, plan, _reading_again(form), workspace)
    return _with_record(sales, [*kept, *new])


def _reading_again(form: Format) -> Reading:
    """Return a reading that stops at no open point, since a kept plan was accepted before."""
    return Reading(form, asked=[]).for_side_tables()


def _is_replaced(plan: pl.DataFrame, new: Sequence[pl.DataFrame]) -> bool:
    """Return whether a new table is the same, or a file of the same name. Frames have none."""
    name = plan[FILE][0]
    return any(plan.equals(other) or (other[FILE][0] == name and "." in name) for other in new)


def _with_offers_ended(sales: Sales, plan: pl.DataFrame, form: Format) -> Sales:
    with suppress(InputError):  # which `_holds` tells of
        if isinstance(sales, Panel):
            return with_offers_ended(sales, plan, _reading_again(form))
    return sales


def _holds(plan: pl.DataFrame, history: Panel, form: Format) -> bool:
    try:
        return lies_ahead(plan, history, _reading_again(form))
    except InputError as error:
        log.warning("An earlier plan does not suit these sales, and is dropped: %s", error)
        return False


def _with_awaited_series(sales: Panel, before: Panel) -> Panel:
    """Return the sales with the series that a plan introduced, and that have yet to sell."""
    if not set(sales.series.columns) <= set(before.series.columns):
        return sales
    awaited = (before.listed >= before.periods) & (series_in(before, sales) < 0)
    awaited[[link.new for link in links_of(before)]] = False  # their own table brings those
    series = before.series.filter(awaited).select(sales.series.columns)
    return with_unsold_series(sales, series) if series.height else sales


def _with_plan(sales: Sales, plan: pl.DataFrame, reading: Reading, workspace: Workspace) -> Sales:
    try:
        if isinstance(sales, Panel):
            return with_future(sales, plan, reading)
        return sharded_source.with_plans(sales, plan, reading, workspace.workers(sales.folder))
    except PlanElsewhereError:  # it waits for a later week
        return sales


def _with_record(sales: Sales, plans: list[pl.DataFrame]) -> Sales:
    if isinstance(sales, ShardedPanel):
        return replace(sales, like=_with_record(sales.like, plans))  # type: ignore[arg-type]
    notes = tuple(note for note in sales.source.notes if not note.startswith(NO_PLANS))
    reading = {**sales.source.reading, "plans": plans}
    return replace(sales, source=replace(sales.source, notes=notes, reading=reading))

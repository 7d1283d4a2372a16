"""What passes from one forecast to the next: successors, and the plans and overrides ahead."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from m5lgb.commands.workspace import Workspace
from m5lgb.data.additions import with_unsold_series
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.succession import links_of
from m5lgb.errors import InputError
from m5lgb.planning.nodes import series_in
from m5lgb.planning.overrides import Override, read_overrides
from m5lgb.reading import sharded_source
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import FILE, Reading
from m5lgb.reading.side.future import PlanElsewhereError, lies_ahead, with_future
from m5lgb.reading.side.successors import remembered
from m5lgb.reading.side.table import SideTable
from m5lgb.reading.source import NO_PLANS
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.runs.plan.plan import Revision

log = logging.getLogger(__name__)

Sales = Panel | ShardedPanel
Changes = SideTable | None
_NAMED = 5  # of the overrides that are dropped


def format_of(run: Run) -> Format:
    return Format.parse(run.config["data"].get("format") or {})


def carried_over(
    sales: Sales, source: Run, decisions: Decisions, keeps_plans: bool, workspace: Workspace
) -> Sales:
    """Return newer sales with the successors and the plans that were decided before."""
    sales = remembered(decisions.successors, sales)
    return (
        _with_kept_plans(sales, source, decisions.promotions, workspace) if keeps_plans else sales
    )


def revision(sales: Panel, source: Run, overrides: Changes, more: Changes) -> Revision:
    """Read the tables of overrides, and return the change that a forecast of these sales makes.

    The plan takes the sales' successors and plans. It keeps the overrides that still lie ahead,
    unless others are given in their place, and adds the `more`.
    """
    given = None if overrides is None else _read(overrides, source, sales)
    added = _read(more, source, sales)

    def revise(decisions: Decisions) -> Decisions:
        return replace(
            decisions.on_day(sales.last_date),
            overrides=_chosen_overrides(decisions.overrides, given, added, sales),
            promotions=sales.source.reading.get("plans", ()),
            successors=sales.successors,
        )

    return revise


def _chosen_overrides(
    before: Sequence[Override], given: list[Override] | None, more: list[Override], panel: Panel
) -> list[Override]:
    kept = [override for override in before if override.steps(panel).stop > 0]
    chosen = kept if given is None else given
    if kept and given is None:
        log.info("The run's overrides still apply: %d. overrides=none drops them.", len(kept))
    if dropped := [override for override in kept if override not in chosen]:
        log.warning(
            "Overrides that are dropped: %d (%s). more_overrides= adds to those of a run.",
            len(dropped),
            "; ".join([*map(str, dropped[:_NAMED]), *["..."] * (len(dropped) > _NAMED)]),
        )
    # Giving the same file again must not apply it twice.
    return chosen + [override for override in more if override not in chosen]


def _read(changes: Changes, source: Run, panel: Panel) -> list[Override]:
    if changes is None or (isinstance(changes, Path) and str(changes) == "none"):
        return []
    return read_overrides(changes, panel, format_of(source))


def _with_kept_plans(
    sales: Sales, source: Run, earlier: Sequence[pl.DataFrame], workspace: Workspace
) -> Sales:
    """Return the sales with the `earlier` plans that still lie ahead, and their own on top."""
    like = sales.like if isinstance(sales, ShardedPanel) else sales
    new = list(like.source.reading.get("plans", ()))
    outline, form = sales.outline if isinstance(sales, ShardedPanel) else sales, format_of(source)
    kept = [plan for plan in earlier if not _is_replaced(plan, new) and _holds(plan, outline, form)]
    if not kept:
        return sales
    names = ", ".join(dict.fromkeys(plan[FILE][0] for plan in kept))
    log.info("The run's plans still apply: %s. data.future=none drops them.", names)
    sales = _with_awaited_series(sales, source.outline) if isinstance(sales, Panel) else sales
    for plan in [*kept, *new]:
        sales = _with_plan(sales, plan, _reading_again(form), workspace)
    return _with_record(sales, [*kept, *new])


def _reading_again(form: Format) -> Reading:
    """Return a reading that stops at no open point, since a kept plan was accepted before."""
    return Reading(form, asked=[]).for_side_tables()


def _is_replaced(plan: pl.DataFrame, new: Sequence[pl.DataFrame]) -> bool:
    """A file of the same name is a newer version of it. Frames have no names of their own."""
    name = plan[FILE][0]
    return any(plan.equals(other) or (other[FILE][0] == name and "." in name) for other in new)


def _holds(plan: pl.DataFrame, history: Panel, form: Format) -> bool:
    try:
        return lies_ahead(plan, history, _reading_again(form))
    except InputError as error:
        log.warning("An earlier plan does not suit these sales, and is dropped: %s", error)
        return False


def _with_awaited_series(sales: Panel, before: Panel) -> Panel:
    """Those that a plan introduced, and that have yet to sell."""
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

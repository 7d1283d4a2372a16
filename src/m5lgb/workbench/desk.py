"""The plan that is open, and saving a planner's changes in it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.storage import digest
from m5lgb.errors import InputError
from m5lgb.reporting.publishing import publish_changes
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.decisions import Decisions, series_keys
from m5lgb.runs.plan.plan import AsOf, State, current
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.workbench import overviews
from m5lgb.workbench.edits import Draft
from m5lgb.workbench.explorer import Explorer
from m5lgb.workbench.grid import Finder
from m5lgb.workbench.plan import Plan
from m5lgb.workbench.sharded_explorer import ShardedExplorer

_SAVED_ELSEWHERE = (
    "Someone has saved changes in another window. Reload to see them: yours will still be here."
)


class ConflictError(InputError):
    """The changes were typed on a run that is no longer the newest."""


@dataclass(frozen=True, eq=False)
class OpenRun:
    state: State
    decisions: Decisions

    @property
    def run(self) -> Run:
        return self.state.run

    @property
    def version(self) -> str:
        return digest(self.run.stamp, self.decisions.digests)

    @cached_property
    def finder(self) -> Finder:
        return ShardedExplorer(self.run) if self.run.sharded else Explorer(self.run)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.run, self.decisions)

    @cached_property
    def concerns(self) -> pl.DataFrame:
        return overviews.concerns_of(self.run)


class Desk:
    def __init__(self, run: Run, tracking: TrackingSettings, as_of: AsOf = None) -> None:
        self._named, self._tracking, self._as_of = run, tracking, as_of
        self.open = self._current()

    def _current(self) -> OpenRun:
        state = current(self._named, self._as_of)
        publish_changes(state.run, self._tracking)
        return OpenRun(state, state.decisions)

    def warm_up(self) -> None:
        """Loads what the first edit needs, while the planner reads the first page."""
        with suppress(InputError):  # the page that needs it will say so
            plan = self.open.plan
            plan.order_change(np.arange(1), plan.saved + (np.arange(len(plan.saved)) == 0)[:, None])
            self.open.finder.search("")

    def reopened(self) -> OpenRun:
        """With what another command or window has saved meanwhile."""
        if (newest := self._current()).version != self.open.version:
            self.open = newest
        return self.open

    def current(self, draft: Draft) -> OpenRun:
        opened = self.open
        if draft.version != opened.version:
            raise ConflictError(_SAVED_ELSEWHERE)
        if any(row >= len(opened.run.outline) for row in draft.orders):
            raise InputError("An order is for no series of this run. Reload the page.")
        return opened

    def save(self, draft: Draft) -> OpenRun:
        opened = self.current(draft)
        keys = opened.run.outline.series.select(opened.run.outline.keys)
        typed = {series_keys(keys.row(row, named=True)): n for row, n in draft.orders.items()}

        def revise(decisions: Decisions) -> Decisions:
            if decisions.digests != opened.decisions.digests:
                raise ConflictError(_SAVED_ELSEWHERE)
            if typed and not decisions.has_stock:
                raise InputError("This plan has no stock to order from. Run `m5lgb stock` first.")
            overrides = draft.overrides(decisions.overrides, opened.plan.panel)
            opened.plan.means(overrides)  # which refuses any that cannot apply
            return replace(
                decisions, overrides=overrides, typed_orders={**decisions.typed_orders, **typed}
            )

        opened.state.plan.save(opened.state.week, revise, if_newest=True)
        return self.reopened()

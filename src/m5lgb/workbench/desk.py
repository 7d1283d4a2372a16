"""The run that is open, and saving a planner's changes as the next one."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import Lock

import numpy as np
import polars as pl

from m5lgb.data import copies
from m5lgb.engines.choice import EngineSettings
from m5lgb.errors import InputError
from m5lgb.jobs import predicting, stocking
from m5lgb.jobs.predicting import PredictJob
from m5lgb.jobs.workspace import Workspace
from m5lgb.reporting.progress import OneLine
from m5lgb.runs.folder import BUYERS_ORDERS, Run
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.runs.writing import locked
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
    run: Run

    @cached_property
    def finder(self) -> Finder:
        return ShardedExplorer(self.run) if self.run.sharded else Explorer(self.run)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.run)

    @cached_property
    def concerns(self) -> pl.DataFrame:
        return overviews.concerns_of(self.run)


def with_edits(run: Run) -> Run:
    """The newest run of the same sales that was saved from this one."""
    while (later := run.next) and later.manifest["data"]["summary"] == run.manifest["data"][
        "summary"
    ]:
        run = later
    return run


class Desk:
    def __init__(self, run: Run, tracking: TrackingSettings) -> None:
        self.open, self._tracking, self._saving = OpenRun(with_edits(run)), tracking, Lock()

    def warm_up(self) -> None:
        """Loads what the first edit needs, while the planner reads the first page."""
        with suppress(InputError):  # the page that needs it will say so
            plan = self.open.plan
            plan.order_change(np.arange(1), plan.saved + (np.arange(len(plan.saved)) == 0)[:, None])
            self.open.finder.search("")

    def reopened(self) -> OpenRun:
        """With what another command or window has saved meanwhile."""
        if (newest := with_edits(self.open.run)) is not self.open.run:
            self.open = OpenRun(newest)
        return self.open

    def current(self, draft: Draft) -> OpenRun:
        opened = self.open
        if draft.version != opened.run.stamp:
            raise ConflictError(_SAVED_ELSEWHERE)
        if any(row >= len(opened.run.outline) for row in draft.orders):
            raise InputError("An order is for no series of this run. Reload the page.")
        return opened

    def save(self, draft: Draft) -> Run:
        with self._saving, locked((opened := self.current(draft)).run.path):
            if later := (source := opened.run).next:
                is_edit = with_edits(source) is not source
                raise ConflictError(
                    _SAVED_ELSEWHERE
                    if is_edit
                    else f"A later week exists. Open {later.address} instead."
                )
            run = self._predicted(opened, draft)
            stocking.reorder(source, run, _buyers(source, draft), self._tracking)
            source.lead_to(run)
            self.open = OpenRun(Run.open(run.path))
        return run

    def _predicted(self, opened: OpenRun, draft: Draft) -> Run:
        source, plan = opened.run, opened.plan
        if draft.orders and plan.stock is None:
            raise InputError(
                "This run holds no stock to order from. Run `m5lgb stock` on it first."
            )
        overrides, folder = draft.overrides(plan.overrides, plan.panel), _folder(source)
        job = PredictJob(run=str(source.path), output=folder, tracking=self._tracking)
        settings = predicting.data_settings(source, {})
        with OneLine() as progress, Workspace(EngineSettings(), folder) as workspace:
            sales = predicting.with_plans(source, None, settings, workspace)
            return predicting.predict(
                job, source, sales, settings, progress, overrides, 0, workspace
            )


def _buyers(source: Run, draft: Draft) -> pl.DataFrame:
    typed, earlier = (
        overviews.buyers_orders(source.outline, draft.orders),
        source.table(BUYERS_ORDERS),
    )
    both = typed if earlier is None else pl.concat([earlier, typed])
    return both.unique(source.outline.keys, keep="last", maintain_order=True)


def _folder(source: Run) -> Path:
    stem = re.sub(r"-edit-\d+$", "", source.path.resolve().name)
    folders = (source.path.resolve().with_name(f"{stem}-edit-{n}") for n in range(1, 100_000))
    return next(folder for folder in folders if not copies.exists(folder))

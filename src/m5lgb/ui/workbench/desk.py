"""The week of a plan that is open, kept as the plan now stands, and saving a draft in it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from threading import RLock

import polars as pl

from m5lgb.data import copies
from m5lgb.data.storage import digest
from m5lgb.errors import InputError
from m5lgb.runs.folder import ORDERS, Run
from m5lgb.runs.plan import results
from m5lgb.runs.plan.current import AsOf, State, current
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.runs.plan.plan import SupersededError
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.ui.workbench.drafts import Draft, Merged, Problem, merge
from m5lgb.ui.workbench.explorer import Explorer
from m5lgb.ui.workbench.follower import Follower
from m5lgb.ui.workbench.preview import Preview


class DraftError(InputError):
    """Some fields of a draft are refused or clash, so none of it is saved."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__("Settle the marked changes first. Nothing was saved or sent.")
        self.problems = problems


@dataclass(frozen=True, eq=False)
class OpenWeek:
    """One week as it stood at one moment. A request works on one of these from start to end."""

    state: State
    preview: Preview
    revision: int  # of the journal
    decisions: Decisions
    is_newest: bool
    is_pending: bool  # the run's tables do not yet show the decisions

    @property
    def run(self) -> Run:
        return self.state.run

    @cached_property
    def version(self) -> str:
        """The name of this plan's week, to which a draft belongs."""
        return digest(self.plan_id, self.state.week.stamp)

    @cached_property
    def plan_id(self) -> str:
        home = self.state.plan.home
        return digest(copies.address(home.path.resolve()), home.stamp)

    @cached_property
    def explorer(self) -> Explorer:
        return Explorer(self.run)

    @cached_property
    def orders(self) -> pl.DataFrame | None:
        return self.run.table(ORDERS)

    @cached_property
    def misfits(self) -> dict[int, str]:
        """What is wrong with each saved order that no longer fits its terms, by row."""
        return self.preview.misfits(self.decisions) if self.decisions.typed_orders else {}

    def merged(self, draft: Draft, saved: Decisions | None = None) -> Merged:
        if draft.version != self.version:
            raise SupersededError(
                f"These changes were typed on another week than that up to {self.state.week.day}."
            )
        return merge(draft, saved or self.decisions, self.preview)


class Desk:
    """With `as_of` it stays on that week. Otherwise it moves on with the plan."""

    def __init__(self, run: Run, tracking: TrackingSettings, as_of: AsOf = None) -> None:
        state = current(run, as_of)
        self._stays, self._lock = as_of is not None, RLock()
        self.follower = Follower(tracking)
        self._open = OpenWeek(state, Preview(state.run), -1, Decisions(state.week.day), True, False)
        self.current()

    def current(self) -> OpenWeek:
        """Return the week with all that any window or command has saved."""
        with self._lock:
            opened = self._open
            if (revision := opened.state.plan.revision()) != opened.revision:
                opened = self._reopened(opened, revision)
            if results.are_outdated(opened.run, opened.decisions) != opened.is_pending:
                opened = replace(opened, is_pending=not opened.is_pending)
            if self.follower.is_free and self._has_work(opened):
                self.follower.follow(opened.state)
            self._open = opened
            return opened

    def _has_work(self, opened: OpenWeek) -> bool:
        return bool(opened.is_pending or results.withdrawn(opened.run) or self.follower.failure)

    def _reopened(self, opened: OpenWeek, revision: int) -> OpenWeek:
        state, preview = opened.state, opened.preview
        newest = state.plan.weeks()[-1]
        if newest != state.week and not self._stays:
            state = State(state.plan, newest, state.plan.run_of(newest))
            preview = Preview(state.run)
        return OpenWeek(state, preview, revision, state.decisions, state.week == newest, False)

    def settled(self) -> OpenWeek:
        """Return the week once the work under way on its tables is done."""
        self.current()
        self.follower.wait_for_tables()
        return self.current()

    def readable(self) -> OpenWeek:
        """Return the week for reading its forecast, which is replaced at once unless sharded."""
        return self.settled() if self._open.run.sharded else self.current()

    def save(self, draft: Draft) -> OpenWeek:
        """Store a whole draft, merged with what is saved by now, or else none of it."""
        opened = self.current()

        def revise(saved: Decisions) -> Decisions:
            if (merged := opened.merged(draft, saved)).problems:
                raise DraftError(merged.problems)
            return merged.decisions

        opened.state.plan.save(opened.state.week, revise, if_newest=True)
        with self._lock:
            self.follower.follow(opened.state)
            return self.current()

    def finish(self) -> None:
        """Wait until the run's files show all that is saved. Raise what keeps them from that."""
        self.follower.wait_for_files()
        with self._lock:
            if self._has_work(opened := self.current()):
                self.follower.follow(opened.state)
        self.follower.wait_for_files()
        if failure := self.follower.failure:
            raise failure

    def warm_up(self) -> None:
        """Load what the first edit needs, while the planner reads the first page."""
        with suppress(InputError, OSError):  # the page that needs it will say so
            opened = self._open
            opened.preview.warm_up(opened.decisions, opened.orders)
            opened.explorer.search("")

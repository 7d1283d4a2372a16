"""Bringing a run's tables, and then its files, in step with its plan while the planner works on."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Literal

from m5lgb.runs.plan import results
from m5lgb.runs.plan.current import State
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.ui.publishing import publish_changes

_PAUSE = 10  # seconds before work that failed is tried again: time to close a spreadsheet


class Follower:
    """Tables and files have a thread each, so that new orders never wait for a workbook."""

    def __init__(self, tracking: TrackingSettings) -> None:
        self._tracking = tracking
        self._threads = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._tables = self._files = Future[object]()
        self._tables.set_result(None)
        self._ended = 0.0

    def follow(self, state: State) -> None:
        tables = self._tables = self._threads[0].submit(state.plan.run_of, state.week)
        self._files = self._threads[1].submit(self._write_files, state, tables.result)

    def _write_files(self, state: State, wait_for_tables: Callable[[], object]) -> None:
        def are_outdated() -> bool:
            return results.are_outdated(state.run, state.decisions)

        try:
            wait_for_tables()
            publish_changes(state.run, self._tracking, until=are_outdated)
        finally:
            self._ended = time.monotonic()
            results.withdraw_outdated(state.run, state.decisions)  # after a save meanwhile

    @property
    def working_on(self) -> Literal["tables", "files"] | None:
        return "tables" if not self._tables.done() else None if self._files.done() else "files"

    @property
    def failure(self) -> BaseException | None:
        return self._files.exception() if self._files.done() else None

    @property
    def is_free(self) -> bool:
        return not self.working_on and (not self.failure or time.monotonic() > self._ended + _PAUSE)

    def wait_for_tables(self) -> None:
        wait([self._tables])

    def wait_for_files(self) -> None:
        wait([self._files])

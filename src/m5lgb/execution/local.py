"""What an engine is, and the one that runs tasks in this process."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Protocol, TypeVar

from m5lgb.data.storage import Tree
from m5lgb.execution.blas import one_blas_thread
from m5lgb.execution.cores import cores

# A task takes the number of threads it may use. It must pickle, for a cluster's sake.
Task = Callable[[int], Tree]
In = TypeVar("In")
Out = TypeVar("Out")


class Engine(Protocol):
    def run(self, tasks: Iterable[tuple[str, Task]], count: int) -> Iterator[tuple[str, Tree]]:
        """Run `count` named tasks, and yield each name and result as it finishes."""


def thread_map(function: Callable[[In], Out], items: Iterable[In]) -> list[Out]:
    """Map a function in a few threads, for array work that is too small to be a task."""
    items = list(items)
    with one_blas_thread():
        if (count := min(cores(), len(items), 4)) < 2:
            return list(map(function, items))
        with ThreadPoolExecutor(count) as threads:
            return list(threads.map(function, items))


def in_flight(
    tasks: Iterable[tuple[str, Task]],
    limit: int,
    submit: Callable[[Task], Future[Tree]],
) -> Iterator[tuple[str, Tree]]:
    """Keep `limit` tasks submitted, so that only their data is in memory at once."""
    waiting = iter(tasks)
    running: dict[Future[Tree], str] = {}
    while True:
        running |= {submit(task): name for name, task in islice(waiting, limit - len(running))}
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


@dataclass(frozen=True)
class LocalEngine:
    """An engine that runs tasks in threads. LightGBM, Polars and NumPy all release the GIL."""

    workers: int | None = None  # by default one per core, and at most four, to bound memory

    def at_once(self, count: int) -> int:
        return max(1, min(count, self.workers or min(cores(), 4)))

    def run(self, tasks: Iterable[tuple[str, Task]], count: int) -> Iterator[tuple[str, Tree]]:
        workers = self.at_once(count)
        threads = max(1, cores() // workers)
        if workers == 1:
            yield from ((name, task(threads)) for name, task in tasks)
            return
        with ThreadPoolExecutor(workers) as pool:
            yield from in_flight(tasks, workers, lambda task: pool.submit(task, threads))


@dataclass(frozen=True)
class InTurn:
    """An engine for the tasks within a task, which has only so many threads."""

    threads: int

    def run(self, tasks: Iterable[tuple[str, Task]], count: int) -> Iterator[tuple[str, Tree]]:
        return ((name, task(self.threads)) for name, task in tasks)


def in_order(engine: Engine, function: Callable[[In], Out], items: Iterable[In]) -> Iterator[Out]:
    """Map a function on an engine. Items are taken only as workers come free."""
    tasks = ((str(n), partial(_applied, function, item)) for n, item in enumerate(items))
    for result in in_order_of(map(str, range(sys.maxsize)), engine.run(tasks, sys.maxsize)):
        yield result["value"]


def in_order_of(names: Iterable[str], arriving: Iterable[tuple[str, Tree]]) -> Iterator[Tree]:
    """Yield results in the order of their names, holding only those that come early."""
    turns, early = iter(names), dict[str | None, Tree]()
    turn = next(turns, None)
    for name, result in arriving:
        early[name] = result
        while turn in early:
            yield early.pop(turn)
            turn = next(turns, None)


def _applied(function: Callable[[In], Out], item: In, threads: int) -> Tree:
    return {"value": function(item)}

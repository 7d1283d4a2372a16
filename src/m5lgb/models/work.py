"""Independent tasks: where they run, where their results are kept, and who hears of progress."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from m5lgb.data import storage
from m5lgb.data.storage import Tree

_VERSION = [version(name) for name in ("m5lgb", "lightgbm", "numpy", "scikit-learn")]
# A task takes the number of threads it may use. It must pickle, for a cluster's sake.
Task = Callable[[int], Tree]
# Called with a label, the tasks done and the tasks in all.
Progress = Callable[[str, int, int], None]


class Engine(Protocol):
    def run(self, tasks: Iterable[tuple[str, Task]], count: int) -> Iterator[tuple[str, Tree]]:
        """Run `count` named tasks, and yield each name and result as it finishes."""


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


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
    """Tasks side by side in threads. LightGBM, Polars and NumPy all release the GIL."""

    workers: int | None = None  # by default one per core, and at most four, to bound memory

    def run(self, tasks: Iterable[tuple[str, Task]], count: int) -> Iterator[tuple[str, Tree]]:
        workers = max(1, min(count, self.workers or min(cores(), 4)))
        threads = max(1, cores() // workers)
        if workers == 1:
            yield from ((name, task(threads)) for name, task in tasks)
            return
        with ThreadPoolExecutor(workers) as pool:
            yield from in_flight(tasks, workers, lambda task: pool.submit(task, threads))


@dataclass(frozen=True)
class Work:
    """Runs tasks. With a `folder`, each result is saved as it arrives and never computed twice."""

    engine: Engine = field(default_factory=LocalEngine)
    folder: Path | None = None
    progress: Progress | None = None
    keep_features: bool = False  # hold training rows in memory between fits, as tuning wants

    def map(self, label: str, key: Any, count: int, task: Callable[[int], Task]) -> list[Tree]:
        """The results of `task(0)` to `task(count - 1)`.

        `key` must cover everything that they depend on. `task(i)` is called only when its
        result is missing and a worker is free, so it is the place to cut out a pool's data.
        """
        stem = storage.digest(_VERSION, key)
        names = [f"{stem}-{index}" for index in range(count)]
        results = self._saved(names)
        missing = ((name, task(i)) for i, name in enumerate(names) if name not in results)
        if len(results) < count:
            self._report(label, len(results), count)
            for name, result in self.engine.run(missing, count - len(results)):
                results[name] = self._keep(name, result)
                self._report(label, len(results), count)
        return [results[name] for name in names]

    def _saved(self, names: Sequence[str]) -> dict[str, Tree]:
        if self.folder is None:
            return {}
        return {n: storage.load(self.folder / n) for n in names if (self.folder / n).is_dir()}

    def _keep(self, name: str, result: Tree) -> Tree:
        if self.folder is None:
            return result
        storage.save(result, self.folder / name)
        return storage.load(self.folder / name)  # models now stay on disk until they are used

    def _report(self, label: str, done: int, count: int) -> None:
        if self.progress:
            self.progress(label, done, count)

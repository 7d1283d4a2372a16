"""Independent tasks: where they run, where their results are kept, and who hears of progress."""

from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from threading import Event, RLock
from typing import Any
from weakref import WeakValueDictionary

from cachetools import cached

from m5lgb.data import storage
from m5lgb.data.storage import Text, Tree
from m5lgb.errors import InputError
from m5lgb.execution.kept import Kept
from m5lgb.execution.local import Engine, LocalEngine, Task, in_order_of
from m5lgb.execution.memory import Memory

_RUN_BYTES = 2**28  # the models of many origins
_STUDY_BYTES = 3 * 2**30  # M5's rows of training and forecasting, for four folds
_VERSION = [version(name) for name in ("m5lgb", "lightgbm", "numpy", "scikit-learn")]
# Called with a label, the tasks done and the tasks in all.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Work:
    """A runner of tasks. With a `folder`, each result is saved and never computed twice."""

    engine: Engine = field(default_factory=LocalEngine)
    folder: Path | None = None
    progress: Progress | None = None
    keep_features: bool = False  # hold rows in memory between fits, as tuning wants
    is_cache: bool = False  # the folder outlives the run, so rows are worth saving in it too
    own_code: str | None = None  # a digest of the user's code that the tasks run
    fits: Memory = field(init=False, compare=False)  # shared by folds, replays and trials
    _rows: Memory = field(init=False, compare=False)

    def __post_init__(self) -> None:
        room = (_STUDY_BYTES, _STUDY_BYTES) if self.keep_features else (_RUN_BYTES, 0)
        vars(self).update(fits=Memory(room[0]), _rows=Memory(room[1]))

    def with_code(self, own_code: str | None) -> "Work":
        """Return the runner for tasks that run the user's code, whose results go by it too."""
        if own_code is None:
            return self
        vars(work := copy(self))["own_code"] = own_code
        return work

    def stoppable(self) -> tuple["Work", Callable[[], None]]:
        """Return the runner for a thread, and a function that ends it before its next task."""
        stopped = Event()

        def report(label: str, done: int, count: int) -> None:
            if stopped.is_set():
                raise CancelledError
            self.report(label, done, count)

        vars(work := copy(self))["progress"] = report
        return work, stopped.set

    def kept_rows(self, *key: object) -> Kept | None:
        """Return the place of the rows that `key` decides, or None if nothing will want them."""
        if not (self.keep_features or self.is_cache):
            return None
        name = storage.digest(_VERSION, self.own_code, key)
        return Kept(name, self._rows, self.folder and self.folder / "rows")

    def map(self, label: str, key: Any, count: int, task: Callable[[int], Task]) -> list[Tree]:
        """Return the results of `task(0)` to `task(count - 1)`.

        `key` must cover everything that they depend on. `task(i)` is called only when its
        result is missing and a worker is free, so it is the place to cut out a pool's data.
        """
        return list(self.each(label, key, count, task))

    def each(self, label: str, key: Any, count: int, task: Callable[[int], Task]) -> Iterator[Tree]:
        """Yield what `map` returns one by one, for results too large to be held together."""
        stem = storage.digest(_VERSION, self.own_code, key)
        names = [f"{stem}-{index}" for index in range(count)]
        with _lock(id(self.fits), stem):
            missing = {name: i for i, name in enumerate(names) if not self._is_saved(name)}
            with closing(self._run(label, count, missing, task)) as arriving:
                new = in_order_of(missing, arriving)
                for name in names:
                    yield next(new) if name in missing else self._stored(name)

    def _run(
        self, label: str, count: int, missing: Mapping[str, int], task: Callable[[int], Task]
    ) -> Generator[tuple[str, Tree], None, None]:
        self.report(label, done := count - len(missing), count)
        tasks = ((name, task(index)) for name, index in missing.items())
        for name, result in self.engine.run(tasks, len(missing)):
            result, done = self._keep(name, result), done + 1
            self.report(label, done, count)
            yield name, result

    def _is_saved(self, name: str) -> bool:
        if self.folder is None or not (self.folder / name / storage.INDEX).is_file():
            return False
        try:
            _check(self._stored(name))
        except InputError:  # a power cut tore it, so it is done again
            return False
        return True

    def _stored(self, name: str) -> Tree:
        assert self.folder is not None
        return storage.load(self.folder / name)

    def _keep(self, name: str, result: Tree) -> Tree:
        """Save a result without waiting for the disk, which takes longer than a small task."""
        if self.folder is None:
            return result
        storage.save(result, self.folder / name, durable=False)
        return self._stored(name)  # models now stay on disk until they are used

    def report(self, label: str, done: int, count: int) -> None:
        if self.progress:
            self.progress(label, done, count)


@cached(WeakValueDictionary(), lock=RLock())
def _lock(work: int, stem: str) -> RLock:
    """Return the lock on which a thread waits for tasks that another is already running."""
    return RLock()


def _check(stored: Any) -> None:
    """Read a stored result's texts now, to find damage. Otherwise they are read when needed."""
    if isinstance(stored, Text):
        stored.read()
    elif isinstance(stored, dict | list):
        for item in stored.values() if isinstance(stored, dict) else stored:
            _check(item)

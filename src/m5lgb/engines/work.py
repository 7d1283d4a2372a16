"""Independent tasks: where they run, where their results are kept, and who hears of progress."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from m5lgb.data import storage
from m5lgb.data.storage import Text, Tree
from m5lgb.engines.local import Engine, LocalEngine, Task
from m5lgb.engines.memory import Memory, one_thread_at
from m5lgb.errors import InputError

_RUN_BYTES = 2**28  # the models of many origins
_STUDY_BYTES = 2 * 2**30  # M5's training rows for four folds
_VERSION = [version(name) for name in ("m5lgb", "lightgbm", "numpy", "scikit-learn")]
# Called with a label, the tasks done and the tasks in all.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Work:
    """Runs tasks. With a `folder`, each result is saved as it arrives and never computed twice."""

    engine: Engine = field(default_factory=LocalEngine)
    folder: Path | None = None
    progress: Progress | None = None
    keep_features: bool = False  # hold training rows in memory between fits, as tuning wants
    fits: Memory = field(init=False, compare=False)  # shared by folds, replays and trials
    training_rows: Memory = field(init=False, compare=False)

    def __post_init__(self) -> None:
        room = (_STUDY_BYTES, _STUDY_BYTES) if self.keep_features else (_RUN_BYTES, 0)
        vars(self).update(fits=Memory(room[0]), training_rows=Memory(room[1]))

    def map(self, label: str, key: Any, count: int, task: Callable[[int], Task]) -> list[Tree]:
        """The results of `task(0)` to `task(count - 1)`.

        `key` must cover everything that they depend on. `task(i)` is called only when its
        result is missing and a worker is free, so it is the place to cut out a pool's data.
        """
        stem = storage.digest(_VERSION, key)
        names = [f"{stem}-{index}" for index in range(count)]
        with one_thread_at((id(self), stem)):
            results = self._saved(names)
            missing = ((name, task(i)) for i, name in enumerate(names) if name not in results)
            if len(results) < count:
                self.report(label, len(results), count)
                for name, result in self.engine.run(missing, count - len(results)):
                    results[name] = self._keep(name, result)
                    self.report(label, len(results), count)
        return [results[name] for name in names]

    def _saved(self, names: Sequence[str]) -> dict[str, Tree]:
        if self.folder is None:
            return {}
        results = {}
        for name in (name for name in names if (self.folder / name / storage.INDEX).is_file()):
            with suppress(InputError):  # a power cut tore it, so it is done again
                results[name] = _checked(storage.load(self.folder / name))
        return results

    def _keep(self, name: str, result: Tree) -> Tree:
        """Without waiting for the disk, which takes longer than a small task does."""
        if self.folder is None:
            return result
        storage.save(result, self.folder / name, durable=False)
        return storage.load(self.folder / name)  # models now stay on disk until they are used

    def report(self, label: str, done: int, count: int) -> None:
        if self.progress:
            self.progress(label, done, count)


def _checked(stored: Any) -> Any:
    """Its texts are otherwise read only when they are needed."""
    if isinstance(stored, Text):
        stored.read()
    elif isinstance(stored, dict | list):
        for item in stored.values() if isinstance(stored, dict) else stored:
            _checked(item)
    return stored

"""Results that are held in this process, so that they are computed once."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import is_dataclass
from threading import Lock, RLock
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np
import polars as pl
from cachetools import LRUCache

T = TypeVar("T")
_locks: "WeakValueDictionary[Hashable, RLock]" = WeakValueDictionary()
_of_locks = Lock()


def one_thread_at(key: Hashable) -> "RLock":
    """A lock, so that a thread waits for the result that another is working on."""
    with _of_locks:
        return _locks.setdefault(key, RLock())


class Memory:
    """Holds up to `limit` bytes. What was used longest ago is dropped first."""

    def __init__(self, limit: int) -> None:
        self._held: LRUCache[Hashable, Any] = LRUCache(limit, _bytes)
        self._lock = Lock()

    def recall(self, key: Hashable, compute: Callable[[], T]) -> T:
        with one_thread_at((id(self), key)):
            with self._lock:
                if key in self._held:
                    return cast(T, self._held[key])
            result = compute()
            if _bytes(result) <= self._held.maxsize:
                with self._lock:
                    self._held[key] = result
            return result

    def __reduce__(self) -> tuple[Any, ...]:
        # A task on a cluster neither carries this process's results nor leaves its own behind.
        return Memory, (0,)


def _bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, pl.DataFrame):
        return int(value.estimated_size())
    if isinstance(value, str):
        return len(value)
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    return 8 + (sum(map(_bytes, value)) if isinstance(value, list | tuple) else 0)

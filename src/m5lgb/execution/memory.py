"""Results that are held in this process, so that they are computed once."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import is_dataclass
from threading import Condition
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl
from cachetools import LRUCache, cached

T = TypeVar("T")


class Memory:
    """A cache of up to `limit` bytes. What was used longest ago is dropped first."""

    def __init__(self, limit: int) -> None:
        self._held: LRUCache[Hashable, Any] = LRUCache(limit, _bytes)
        self._condition = Condition()
        held = cached(self._held, key=lambda key, _: key, condition=self._condition)
        self._recall = held(lambda _, compute: compute())

    def recall(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the result under `key`. A thread waits for one that another is computing."""
        return cast(T, self._recall(key, compute))

    def get(self, key: Hashable) -> Any:
        """Return the result under `key`, or None if it is not held."""
        with self._condition:
            return self._held.get(key)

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

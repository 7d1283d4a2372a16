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
        held = cached(LRUCache(limit, _bytes), key=lambda key, _: key, condition=Condition())
        self._recall = held(lambda _, compute: compute())

    def recall(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the result under `key`. A thread waits for one that another is computing."""
        return cast(T, self._recall(key, compute))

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

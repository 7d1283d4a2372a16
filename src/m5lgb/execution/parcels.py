"""Tasks that name files in a bucket, on their way to workers that see only the bucket."""

import io
import pickle
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import cloudpickle

from m5lgb.data import copies
from m5lgb.data.storage import Tree
from m5lgb.execution.local import Task
from m5lgb.locations import Url


def packed(task: Task) -> Task:
    """Return the same task, with each path of a working copy moved to a copy of the worker's."""
    if not copies.in_use():
        return task
    _Packer(parcel := io.BytesIO()).dump(task)
    return partial(_run, parcel.getvalue())


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def persistent_id(self, value: object) -> tuple[Url, str] | None:
        if isinstance(value, Path) and (mirror := copies.mirror_of(value)):
            return mirror.url, value.relative_to(mirror.root).as_posix()
        return None


class _Unpacker(pickle.Unpickler):
    def __init__(self, parcel: bytes, root_of: Callable[[Url], Path]) -> None:
        super().__init__(io.BytesIO(parcel))
        self._root_of = root_of

    def persistent_load(self, place: tuple[Url, str]) -> Path:
        bucket, key = place
        return self._root_of(bucket) / key


def _run(parcel: bytes, threads: int) -> Tree:
    with ExitStack() as stack:
        root_of = cache(lambda bucket: stack.enter_context(copies.borrowed(bucket)))
        task: Task = _Unpacker(parcel, root_of).load()
        return task(threads)

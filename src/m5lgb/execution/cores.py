"""The one count of cores, and threads that give way on a busy machine."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from threading import Lock
from typing import Any

# By default an OpenMP thread spins for milliseconds at each barrier. With fewer free cores than
# threads it then keeps the very thread that it waits for from running.
_GIVING_WAY = {"GOMP_SPINCOUNT": "2000", "KMP_BLOCKTIME": "0"}
_limits: list[int] = []
_sharers: list[None] = []
_loading = Lock()


def cores() -> int:
    """Return the least of the affinity mask, the CPU quota, OMP_NUM_THREADS and `engine.threads`.

    Threads that are `sharing` them each get their part.
    """
    import joblib  # here, since help is printed without it

    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    count = min(
        filter(None, [joblib.cpu_count(), int(asked) if asked.isdecimal() else 0, *_limits])
    )
    return max(count // (len(_sharers) or 1), 1)


@contextmanager
def sharing() -> Iterator[None]:
    """Share the cores among the long jobs that run in this block, each in its own thread."""
    _sharers.append(None)
    try:
        yield
    finally:
        _sharers.pop()


@contextmanager
def at_most(count: int | None) -> Iterator[None]:
    _limits.append(count or 0)
    try:
        yield
    finally:
        _limits.remove(count or 0)


@contextmanager
def environment(defaults: Mapping[str, str]) -> Iterator[None]:
    """Set these variables for the block, but for those that the caller has set."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


@cache
def load_lightgbm() -> Any:
    """Import LightGBM, which takes a second, with the settings that OpenMP reads as it loads."""
    with _loading, environment({} if "OMP_WAIT_POLICY" in os.environ else _GIVING_WAY):
        return import_module("lightgbm")

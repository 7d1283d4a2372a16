"""Large libraries, which take seconds to import and then last as long as the process."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


@contextmanager
def uncollected() -> Iterator[None]:
    """Spares what is imported here the garbage collector: a second now, and another at the exit."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        _freeze()
        if was_on:
            gc.enable()


@cache
def _freeze() -> None:
    """Only once, or a program that runs many commands would keep the garbage of each."""
    gc.freeze()
    atexit.register(gc.freeze)

"""Large libraries, which take seconds to import and then last as long as the process."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


@contextmanager
def uncollected() -> Iterator[None]:
    """Spare the block's imports the garbage collector: a second now, and another at the exit."""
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
    """Freeze the heap only once, or a program would keep the garbage of each of its commands."""
    gc.freeze()
    atexit.register(gc.freeze)

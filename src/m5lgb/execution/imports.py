"""Large libraries, which take seconds to import and then last as long as the process."""

import atexit
import gc
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

# Python's 10 would walk all of MLflow and SciPy several times while they are imported.
_PASSES_BEFORE_A_FULL_COLLECTION = 100


def tune_own_process() -> None:
    """Make later imports cheaper, in ways that suit only a process with no user's code in it."""
    gc.set_threshold(*gc.get_threshold()[:2], _PASSES_BEFORE_A_FULL_COLLECTION)
    sys.meta_path.insert(0, _WithoutLightGBMExtras())


class _WithoutLightGBMExtras:
    """Tells LightGBM, and no other importer, that scikit-learn and pandas are not installed.

    It would import them for estimators and frames that m5lgb does not use.
    """

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("sklearn", "pandas"):
            stack = traceback.walk_stack(sys._getframe(1))
            callers = (frame.f_globals.get("__name__", "") for frame, _ in stack)
            if next((c for c in callers if "importlib" not in c), "") == "lightgbm.compat":
                raise ModuleNotFoundError(name=name)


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

"""Loops that Numba turns into machine code, for work that NumPy would do in many passes.

Each is compiled at its first call, in about a second, and kept on disk for later processes. A
loop may call the functions of its file that are `for_loops`, but no other loop.
NUMBA_DISABLE_JIT=1 runs them as plain Python, for a debugger.
"""

from collections.abc import Callable
from functools import cache, wraps
from pickle import UnpicklingError
from threading import Lock
from typing import Any, TypeVar, cast

Loop = TypeVar("Loop", bound=Callable[..., Any])

# NumPy's error model divides by zero without raising, which lets a loop use vector instructions.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_unregistered: list[Callable[..., Any]] = []
_registering = Lock()


def for_loops(helper: Loop) -> Loop:
    _unregistered.append(helper)
    return helper


def compiled(loop: Loop) -> Loop:
    return _lazily(loop, _OPTIONS)


def compiled_sums(loop: Loop) -> Loop:
    """Compile a loop that may add its terms in any order, and so several at once."""
    return _lazily(loop, _OPTIONS | {"fastmath": {"reassoc", "nsz"}})


def _lazily(loop: Loop, options: dict[str, Any]) -> Loop:
    """Compile a loop at its first call, since importing Numba takes a third of a second."""

    @cache
    def machine_code() -> Any:
        import numba

        with _registering:
            while _unregistered:
                numba.extending.register_jitable(_unregistered.pop())
        try:
            return numba.njit(cache=True, **options)(loop)
        except RuntimeError:  # no folder can be written to
            return numba.njit(**options)(loop)

    @wraps(loop)
    def call(*arguments: Any) -> Any:
        try:
            return machine_code()(*arguments)
        except (EOFError, UnpicklingError):  # a power cut tore a file of the cache
            # A new dispatcher empties the cache's index, and frees no code that a thread is in.
            machine_code.__wrapped__().recompile()
            return machine_code()(*arguments)

    return cast(Loop, call)

"""How much freed memory glibc's allocator keeps. With other allocators, nothing here is done."""

import ctypes
import os
import sys

_M_ARENA_MAX = -8  # from malloc.h


def share_one_arena() -> None:
    """Let all threads share their freed memory. An arena each wastes a fifth of a peak.

    It holds for the whole process, so it is for commands, before they start any thread.
    """
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call("mallopt", _M_ARENA_MAX, 1)


def trim_heap() -> None:
    """Return freed memory to the system."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)

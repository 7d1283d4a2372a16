"""One BLAS thread, so that every machine sums in one order and no idle thread spins."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_lock, _limit, _users = Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the process's BLAS to one thread, until the last thread that wants that is done."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    """Return NumPy's and SciPy's BLAS. They are found once, as that takes milliseconds."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()

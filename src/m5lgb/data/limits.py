"""How large a forecast may be, so that too much is refused at once rather than after an hour."""

import os
from contextlib import suppress
from pathlib import Path

from m5lgb.errors import InputError

MOST_CELLS = 10**9  # series x periods
MOST_SERIES = 5_000_000
MOST_HORIZON = 1_100  # periods: three years of days
MOST_LEVELS = 64
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> float:
    """Return the bytes that the machine, the container and the process's own limit allow."""
    limits = [float("inf")]
    with suppress(AttributeError, ImportError, ValueError):  # Windows has neither
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: float, what: str, advice: str) -> None:
    """Refuse a step that clearly cannot fit, since Polars would end the process."""
    if needed > (limit := memory()):
        raise InputError(
            f"{what} needs over {needed / 2**30:,.1f} GiB of memory, and there are "
            f"{limit / 2**30:,.1f}. {advice}"
        )


def require_series(count: int) -> None:
    if count > MOST_SERIES:
        raise InputError(
            f"With the new ones, {count:,} series pass the limit of {MOST_SERIES:,}. Set "
            "data.new_items=false, or list only the items and stores that will sell."
        )


def require_horizon(horizon: int, series: int) -> None:
    most = min(MOST_HORIZON, MOST_CELLS // (10 * series))  # a mean and nine quantiles each
    if not 1 <= horizon <= most:
        raise InputError(f"horizon={horizon} is beyond the limit. Set horizon= from 1 to {most:,}.")

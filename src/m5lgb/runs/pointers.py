"""How one run's manifest leads to another run, on a disk or in a bucket."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from m5lgb.data import copies
from m5lgb.locations import is_url


def ways(target: Path, start: Path) -> dict[str, str]:
    """Return both ways to a folder. The relative one still holds when both runs are moved."""
    return {"path": copies.address(target.resolve()), "relative_path": relative(target, start)}


def relative(target: Path, start: Path) -> str:
    """Return the way from `start` to `target`, which is absolute only if they lie apart."""
    target, start = target.resolve(), start.resolve()
    if copies.mirror_of(target) is copies.mirror_of(start):
        with suppress(ValueError):  # on Windows, no path leads to another drive
            return Path(os.path.relpath(target, start)).as_posix()
    return copies.address(target) if copies.mirror_of(target) else target.as_posix()


def followed(way: str, start: Path) -> Path:
    return copies.working_copy(way) if is_url(way) else (start / way).resolve()


def places(pointer: Mapping[str, str], start: Path) -> Iterator[Path]:
    """Yield where to look for a run, in turn."""
    return (followed(pointer[way], start) for way in ("relative_path", "path"))

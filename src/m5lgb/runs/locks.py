"""Locks on a run's folder. They go with the process, even if it is killed."""

from pathlib import Path

from filelock import FileLock

from m5lgb.data import copies, storage
from m5lgb.reading.cache import cache_folder


def lock(folder: Path, purpose: str = "lock") -> FileLock:
    """Return a folder's lock. A bucket has none, so only this machine's commands are kept out."""
    if copies.mirror_of(folder) is None:
        return FileLock(folder / f".{purpose}")
    return FileLock(cache_folder() / "locks" / storage.digest(copies.address(folder), purpose))

"""Working copies of folders that lie in buckets, so that all other code sees only paths.

A bucket is mirrored in a temporary folder. What is written there is uploaded at once, and what is
wanted is fetched. For any other path these functions do nothing.
"""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from m5lgb.data.mirror import SCRATCH, Mirror
from m5lgb.errors import InputError
from m5lgb.locations import HIDDEN, Url, is_url, location, public, remember, stand_ins

_mirrors: dict[Path, Mirror] = {}  # by their roots
_named: dict[str, Mirror] = {}  # those that settings have named, by their buckets' public URLs


def working_copy(place: str | Path | Url) -> Path:
    """Return the path that stands for a URL while this process lasts. Nothing is fetched yet."""
    if isinstance(url := location(place), Path):
        return url
    names = [name for name in (url.path + url.fragment).split("/") if name]
    if not (url.host and names) or {".", ".."} & set(names) or names[-1].startswith(SCRATCH):
        raise InputError(f"{url} names no folder in a bucket. Write it as s3://BUCKET/FOLDER.")
    bucket = replace(url, path="", fragment="")
    if (mirror := _named.get(str(bucket))) is None:
        mirror = Mirror(bucket, Path(mkdtemp(dir=_home().name)).resolve())
        _named[str(bucket)] = _mirrors[mirror.root] = mirror
        stand_ins[mirror.root] = bucket
    elif not any(HIDDEN in part for part in (bucket.user, bucket.password, *bucket.parameters)):
        mirror.url = bucket  # its secret may have been corrected
    return mirror.root.joinpath(*names)


@cache
def _home() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="m5lgb-copies-")


@contextmanager
def borrowed(url: Url) -> Iterator[Path]:
    """Yield the root of a mirror that lasts for one task."""
    with TemporaryDirectory(prefix="m5lgb-task-") as folder:
        root = Path(folder).resolve()
        _mirrors[root] = Mirror(remember(url), root)
        try:
            yield root
        finally:
            del _mirrors[root]


def in_use() -> bool:
    return bool(_mirrors)


def mirror_of(path: Path) -> Mirror | None:
    if not _mirrors:
        return None
    return next(filter(None, map(_mirrors.get, path.parents)), None)


def address(place: str | Path) -> str:
    """Return how a folder is shown and stored: a working copy as its URL, with no secrets."""
    if is_url(place):
        return public(str(place))
    return mirror.address(Path(place)) if (mirror := mirror_of(Path(place))) else str(place)


def exists(path: Path) -> bool:
    return bool(mirror.listing(path)) if (mirror := mirror_of(path)) else path.exists()


def matching(folder: Path, pattern: str) -> list[Path]:
    """Return the files in a folder that match a pattern, without fetching any."""
    if mirror := mirror_of(folder / "_"):
        return [file for file in mirror.listing(folder) if file.match(pattern)]
    return list(folder.glob(pattern))


def refresh(path: Path) -> None:
    """Make the copy of a file or folder what the bucket has now."""
    if mirror := mirror_of(path):
        with mirror.lock:
            mirror.download(path)


def fetch_if_missing(path: Path) -> None:
    if mirror_of(path) and not path.exists():
        refresh(path)


def publish(path: Path) -> None:
    if mirror := mirror_of(path):
        with mirror.lock:
            mirror.upload(path)


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there, and from its bucket too."""
    if mirror := mirror_of(path):
        with mirror.lock:
            mirror.delete(mirror.listing(path))
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def require_path(path: Path) -> None:
    """Refuse a URL that `Path` has mangled, as s3://bucket becomes a folder named `s3:`."""
    if not path.anchor and re.match(r"[a-z][a-z0-9+]+:/", path.as_posix()):
        raise InputError(f"This cannot be written to {path.parts[0]}//. Give a path on a disk.")


def _as_folder(value: object) -> object:
    return working_copy(value) if isinstance(value, str | Url) else value


def _on_disk(value: object) -> object:
    if isinstance(value, str | Url) and isinstance(url := location(value), Url):
        raise ValueError(f"give a path on a disk. {url} is a URL.")
    return value


Folder = Annotated[Path, BeforeValidator(_as_folder), PlainSerializer(address, when_used="json")]
RunName = Annotated[str, PlainSerializer(address, when_used="json")]
LocalPath = Annotated[Path, BeforeValidator(_on_disk)]

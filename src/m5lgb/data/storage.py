"""Trees of plain data on disk: one JSON index, with Parquet and text files beside it.

Panels, fitted models and task results are all stored this way. Nothing is pickled.
"""

import errno
import hashlib
import json
import os
import re
import shutil
import sys
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from json.encoder import encode_basestring_ascii
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic_core import to_json

from m5lgb.data import copies
from m5lgb.data.arrays import chunks
from m5lgb.errors import InputError

Tree = dict[str, Any]
INDEX = "index.json"


@dataclass(frozen=True)
class Text:
    """A long text, such as a LightGBM model. Once stored, it is read only when needed."""

    digest: str
    source: str | Path

    @classmethod
    def from_string(cls, text: str) -> Self:
        return cls(hashlib.sha256(text.encode()).hexdigest(), text)

    def read(self) -> str:
        if isinstance(self.source, str):
            return self.source
        content = self.source.read_bytes() if self.source.is_file() else b""
        if hashlib.sha256(content).hexdigest() != self.digest:
            raise InputError(f"{self.source} is missing or damaged. Restore it, or train again.")
        return content.decode()

    def __reduce__(self) -> tuple[Any, ...]:
        # A cluster's workers cannot see this machine's files.
        return Text, (self.digest, self.read())


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path that becomes the file or folder `path` only if the block succeeds.

    What is `durable` reaches the disk before its name does, so a power cut leaves no half file.
    """
    copies.require_path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        for written in [*scratch.rglob("*"), scratch] if durable else ():
            _sync(written, to_medium=written == scratch)
        if path.is_dir() and scratch.is_dir():
            shutil.rmtree(path)
        scratch.replace(path)
        if durable:
            _sync(path.parent, to_medium=False)
    except pl.exceptions.ComputeError as error:
        if not re.search("IO error|os error|thrift", str(error)):
            raise
        # Polars reports a full disk as a fault of the Parquet file.
        raise OSError(
            f"{path} cannot be written: {str(error).rpartition('IO error: ')[2]}"
        ) from None
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch)
        scratch.unlink(missing_ok=True)
    copies.publish(path)


def _sync(path: Path, to_medium: bool) -> None:
    """Write a file through. On macOS only `to_medium` empties the drive's cache, which is slow."""
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(descriptor)
        if to_medium and sys.platform == "darwin":
            import fcntl

            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):  # on network disks
            raise
    finally:
        os.close(descriptor)


def write_json(values: object, path: Path) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(to_json(values, indent=2))  # the standard library indents slowly


def save(tree: Mapping[str, Any], folder: Path, durable: bool = True) -> None:
    """Store JSON values, lists, mappings, arrays, frames and `Text`s, all or nothing."""
    with atomic(folder, durable) as scratch:
        scratch.mkdir()
        index = _write(tree, scratch, {})
        (scratch / INDEX).write_text(json.dumps(index), encoding="utf-8")


def load(folder: Path, only: Collection[str] = ()) -> Tree:
    """Return a stored tree, or `only` some of its branches."""
    copies.fetch_if_missing(folder)
    try:
        branches = json.loads((folder / INDEX).read_text(encoding="utf-8"))["items"]
        wanted = (name for name in branches if name in (only or branches))
        return {name: _read(branches[name], folder) for name in wanted}
    except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{folder} is incomplete or damaged ({error}). Restore it from a copy, "
            "or delete it and run again."
        ) from None


def digest(*values: object) -> str:
    """Return a key that depends on the content of anything that `save` accepts."""
    hasher = hashlib.sha256()
    _feed(values, hasher.update)
    return hasher.hexdigest()[:32]


def _feed(value: object, update: Callable[[Any], None]) -> None:
    if isinstance(value, str):
        update(f"{encode_basestring_ascii(value)},".encode())
    elif isinstance(value, list | tuple):
        update(b"[")
        for item in value:
            _feed(item, update)
        update(b"]")
    elif isinstance(value, np.ndarray):
        update(f"{value.dtype}{value.shape}".encode())
        for rows in chunks(len(value), 2048):
            update(np.ascontiguousarray(value[rows]).ravel().view(np.uint8))
    elif isinstance(value, Mapping):
        _feed(list(value.items()), update)
    elif isinstance(value, pl.DataFrame) and set(value.dtypes) in ({pl.Float32()}, {pl.Float64()}):
        _feed([value.columns, value.to_numpy().T], update)  # far quicker than as text
    elif isinstance(value, pl.DataFrame):
        # A frame that is being written is locked, and a thread that reads it would deadlock.
        update(value.clone().write_json().encode())
    elif isinstance(value, Text):
        update(value.digest.encode())
    else:
        update(f"{json.dumps(value)},".encode())


def _write(value: object, folder: Path, written: dict[int, object]) -> object:
    """Write a value, and return its entry in the index. What is `written` is not stored twice."""
    if isinstance(value, Mapping):
        items = {key: _write(item, folder, written) for key, item in value.items()}
        return {"type": "map", "items": items}
    if isinstance(value, list | tuple):
        return [_write(item, folder, written) for item in value]
    if not isinstance(value, Text | pl.DataFrame | np.ndarray):
        return value
    if id(value) not in written:
        written[id(value)] = _write_file(value, folder, len(written))
    return written[id(value)]


def _write_file(value: Text | pl.DataFrame | np.ndarray, folder: Path, number: int) -> object:
    if isinstance(value, Text):
        (folder / f"{number}.txt").write_bytes(value.read().encode())
        return {"type": "text", "file": f"{number}.txt", "sha256": value.digest}
    name = f"{number}.parquet"
    if isinstance(value, pl.DataFrame):
        value.clone().write_parquet(folder / name)
        return {"type": "frame", "file": name}
    pl.DataFrame({"value": value.ravel()}).write_parquet(folder / name, compression_level=1)
    return {"type": "array", "file": name, "shape": value.shape}


def _read(node: Any, folder: Path) -> Any:
    if isinstance(node, list):
        return [_read(item, folder) for item in node]
    if not isinstance(node, dict):
        return node
    if node["type"] == "map":
        return {key: _read(item, folder) for key, item in node["items"].items()}
    if not re.fullmatch(r"\d+\.(txt|parquet)", node["file"]):
        raise ValueError(f"unexpected file name {node['file']!r}")
    if node["type"] == "text":
        return Text(node["sha256"], (folder / node["file"]).absolute())
    frame = pl.read_parquet(folder / node["file"], glob=False)
    return frame if node["type"] == "frame" else frame["value"].to_numpy().reshape(node["shape"])

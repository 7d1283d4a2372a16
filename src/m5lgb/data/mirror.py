"""A bucket, and the local folder that holds copies of some of its objects."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import RLock
from typing import Any

from m5lgb import remote
from m5lgb.locations import Url

INDEX = "index.json"  # a tree is whole only once it has this
SCRATCH = (".partial-", ".m5lgb-")


class Mirror:
    def __init__(self, url: Url, root: Path) -> None:
        self.url, self.root = url, root
        self._versions: dict[Path, str] = {}  # of the objects, when they were last copied
        # A download must not take another thread's upload for news, and undo its next change.
        self.lock = RLock()

    def address(self, path: Path) -> str:
        return str(replace(self.url, path=f"/{path.relative_to(self.root).as_posix()}"))

    def listing(self, path: Path) -> dict[Path, str]:
        """Return the object there, or all those under it, with their versions."""
        with self._connected(path) as (store, key):
            versions = remote.objects(store, key)
        return {path / name[len(key) + 1 :]: version for name, version in versions.items()}

    def download(self, path: Path) -> None:
        """Fetch what has changed. What has left the bucket leaves the copy."""
        versions = self.listing(path)
        for file in self._versions.keys() - versions.keys():
            if file.is_relative_to(path):
                self._drop(file)
        for file, version in versions.items():
            if self._versions.get(file) != version or not file.exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                scratch = file.with_name(f".partial-{uuid.uuid4().hex[:8]}-{file.name}")
                with self._connected(file) as (store, key):
                    store.get_file(key, str(scratch))
                scratch.replace(file)
                self._versions[file] = version

    def upload(self, path: Path) -> None:
        """Replace the file or folder that was there. Its trees' indexes go last."""
        names = path.relative_to(self.root).parts
        if not path.exists() or any(name.startswith(SCRATCH) for name in names):
            return
        files = [file for file in [path, *path.rglob("*")] if file.is_file()]
        for file in sorted(files, key=lambda file: file.name == INDEX):
            with self._connected(file) as (store, key):
                remote.upload(store, file, key)
        versions = self.listing(path)
        self.delete(versions.keys() - set(files))
        self._versions.update({file: versions.get(file, "") for file in files})

    def delete(self, files: Iterable[Path]) -> None:
        """Delete their objects. Indexes go first, so that no part of a tree passes for whole."""
        for file in sorted(files, key=lambda file: file.name != INDEX):
            with self._connected(file) as (store, key):
                store.rm_file(key)
            self._versions.pop(file, None)

    def _drop(self, file: Path) -> None:
        self._versions.pop(file, None)
        file.unlink(missing_ok=True)
        with suppress(OSError):  # at the first folder that is not empty
            for folder in file.relative_to(self.root).parents[:-1]:
                (self.root / folder).rmdir()

    @contextmanager
    def _connected(self, path: Path) -> Iterator[tuple[Any, str]]:
        """Yield the store, and the path's key in it."""
        store, bucket = remote.filesystem(self.url)
        with remote.clear_errors(self.address(path)):
            yield store, f"{bucket.rstrip('/')}/{path.relative_to(self.root).as_posix()}"

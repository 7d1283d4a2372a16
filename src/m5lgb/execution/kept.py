"""Rows of features that are kept between fits, so that new parameters need not build them again."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from m5lgb.data import storage
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.execution.memory import Memory


@dataclass(frozen=True, eq=False)
class Kept:
    """The place of one set of rows: in memory, and with a `folder` on disk too."""

    key: str
    memory: Memory
    folder: Path | None

    def find(self) -> Tree | None:
        found: Tree | None = self.memory.get(self.key)
        if found is None and self.folder and (self.folder / self.key).is_dir():
            try:
                found = storage.load(self.folder / self.key)
            except InputError:  # a power cut tore them, so they are built again
                return None
        return found

    def put(self, rows: Tree) -> None:
        self.memory.recall(self.key, lambda: rows)
        if self.folder:
            storage.save(rows, self.folder / self.key)

    def __reduce__(self) -> tuple[Any, ...]:
        # A cluster's workers cannot see this machine's files.
        return Kept, (self.key, self.memory, None)

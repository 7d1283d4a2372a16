"""A plan's journal: an SQLite table to which entries are added, and in which none is changed.

It is the table `entries` of `plan/journal.db`, in the plan's first run. An entry has an `id`, a
`time` in UTC, and the `week` that it was made for. It holds until a later one has the same `kind`
and `key`, and matters up to the day `until`. Its `value` is JSON, with tables as Parquet in base64,
and null takes the earlier entry back. `replaces` names the entry that it was typed over.
"""

import base64
import io
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.data import copies, storage
from m5lgb.errors import InputError
from m5lgb.runs import locks

_SCHEMA = """
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    week INTEGER NOT NULL,
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    until TEXT NOT NULL,
    replaces INTEGER REFERENCES entries,
    value TEXT
);
CREATE INDEX current_entries ON entries (kind, until, week, key);
"""
_CURRENT = """
SELECT id, week, kind, key, until, value FROM entries WHERE value IS NOT NULL AND id IN (
    SELECT id FROM (
        SELECT id, row_number() OVER (PARTITION BY key ORDER BY week DESC, id DESC) AS age
        FROM entries WHERE kind = :kind AND until >= :day AND week <= :week
    ) WHERE age = 1
) ORDER BY id
"""
_LAST_WEEK = 2**31
_FRAME = "parquet in base64"


@dataclass(frozen=True)
class Entry:
    """One decision or record. It holds until a later entry has the same kind and key."""

    kind: str
    key: str
    value: Any  # JSON values and frames. None takes the earlier entry back.
    until: date = date.max  # the last day on which it matters, so that old ones are never read
    id: int | None = None
    week: int = 0  # the number of the plan's run under which it was made


class Transaction:
    """A view of the journal that no other writer changes meanwhile."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def current(self, kind: str, week: int = _LAST_WEEK, day: date = date.min) -> list[Entry]:
        """Return the entries of a kind that hold in that week and on that day, oldest first."""
        rows = self._database.execute(_CURRENT, {"kind": kind, "week": week, "day": str(day)})
        return [
            Entry(kind, key, _DECODER.decode(value), date.fromisoformat(until), id, made_in)
            for id, made_in, kind, key, until, value in rows
        ]

    def last_id(self) -> int:
        return int(self._database.execute("SELECT max(id) FROM entries").fetchone()[0])

    def values(self, kind: str) -> Iterator[Any]:
        """Yield every value that an entry of a kind has had, newest first."""
        query = "SELECT value FROM entries WHERE +kind = ? AND value IS NOT NULL ORDER BY id DESC"
        return (_DECODER.decode(value) for (value,) in self._database.execute(query, (kind,)))

    def add(self, week: int, entries: Iterable[tuple[Entry, Entry | None]]) -> None:
        """Add entries, each beside the one that it was typed over, if any."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        rows = (
            (now, week, new.kind, new.key, str(new.until), old and old.id, encoded(new.value))
            for new, old in entries
        )
        self._database.executemany("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", rows)


class Journal:
    """The journal in a file. Until its first change it is held in memory, and nothing is written.

    That lets a run be shown and exported from a folder that is read-only.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._draft = sqlite3.connect(":memory:", check_same_thread=False)
        self._draft.executescript(_SCHEMA)

    def __del__(self) -> None:
        self._draft.close()

    def exists(self) -> bool:
        copies.refresh(self.path)
        return self.path.is_file()

    @contextmanager
    def drafting(self) -> Iterator[Transaction]:
        """Yield the journal in memory, for the entries with which it begins."""
        with self._draft:
            yield Transaction(self._draft)

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        if not self.exists():
            yield Transaction(self._draft)
            return
        with self._connected("BEGIN") as transaction:
            yield transaction

    @contextmanager
    def writing(self) -> Iterator[Transaction]:
        """Yield a transaction, which is stored whole if the block succeeds, or else not at all."""
        self.path.parent.mkdir(exist_ok=True)
        # SQLite's own lock would not cover the way to a bucket and back.
        with locks.lock(self.path.parent, "journal"):
            if not self.exists():
                with storage.atomic(self.path) as new, closing(sqlite3.connect(new)) as database:
                    self._draft.backup(database)
            with self._connected("BEGIN IMMEDIATE") as transaction:
                yield transaction
            copies.publish(self.path)

    @contextmanager
    def _connected(self, begin: str) -> Iterator[Transaction]:
        try:
            with closing(sqlite3.connect(self.path, timeout=60)) as database, database:
                database.execute(begin)
                yield Transaction(database)
        except sqlite3.DatabaseError as error:
            shown = copies.address(self.path)
            if error.sqlite_errorname.startswith(
                ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR")
            ):
                raise InputError(f"{shown} is damaged ({error}). Restore it from a copy.") from None
            raise OSError(f"{shown} cannot be written: {error}") from None


def encoded(value: Any) -> str | None:
    """Return a value as the journal stores it. Equal values give equal texts."""
    return None if value is None else _ENCODER.encode(value)


def _frame_as_text(frame: pl.DataFrame) -> dict[str, str]:
    file = io.BytesIO()
    frame.rechunk().write_parquet(file)
    return {_FRAME: base64.b64encode(file.getvalue()).decode()}


def _with_frames(value: dict[str, Any]) -> Any:
    return pl.read_parquet(base64.b64decode(value[_FRAME])) if _FRAME in value else value


_ENCODER = json.JSONEncoder(default=_frame_as_text)
_DECODER = json.JSONDecoder(object_hook=_with_frames)

"""An SQLite store of MLflow whose folder was moved. MLflow keeps each artifact's absolute path."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

ARTIFACTS = "mlflow-artifacts"  # the folder beside the database
_PLACES = (  # the tables and columns that hold such a path
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "storage_location"),
    ("model_versions", "source"),
)


def follow_move(database: Path) -> None:
    """Point the store at the artifacts that have moved with it. MLflow has no call for this."""
    here = database.with_name(ARTIFACTS)
    with closing(sqlite3.connect(database, timeout=60)) as store, store:
        roots = "SELECT DISTINCT artifact_location FROM experiments WHERE artifact_location LIKE ?"
        for [old] in store.execute(roots, [f"file:%/{ARTIFACTS}"]).fetchall():
            if old != here.as_uri() and _has_moved(store, old, here):
                for table, column in _PLACES:
                    store.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE instr({column} || '/', :old || '/') = 1",
                        {"old": old, "new": here.as_uri()},
                    )
                _follow_run_folders(store, _path_of(old), here)


def _has_moved(store: sqlite3.Connection, old: str, here: Path) -> bool:
    """Return whether the artifacts came along. The database may have been moved alone."""
    runs = store.execute("SELECT run_uuid FROM runs WHERE instr(artifact_uri, ?) = 1", [f"{old}/"])
    return any((here / run_id).is_dir() for [run_id] in runs.fetchall())


def _follow_run_folders(store: sqlite3.Connection, old: Path, new: Path) -> None:
    """Correct the tag of each run whose folder lay within the one that was moved."""
    while old.name and old.name == new.name:
        old, new = old.parent, new.parent
    tags = store.execute("SELECT run_uuid, value FROM tags WHERE key = 'run_folder'").fetchall()
    for run_id, folder in tags:
        if (
            Path(folder).is_relative_to(old)
            and (moved := new / Path(folder).relative_to(old)).is_dir()
        ):
            change = "UPDATE tags SET value = ? WHERE key = 'run_folder' AND run_uuid = ?"
            store.execute(change, [str(moved), run_id])


def _path_of(uri: str) -> Path:
    return Path(url2pathname(urlparse(uri).path))

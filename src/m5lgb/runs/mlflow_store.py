"""Where MLflow keeps its runs, and the client that reaches it."""

import os
import shlex
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from filelock import FileLock

from m5lgb.data.storage import atomic
from m5lgb.locations import for_driver, public, without_secrets
from m5lgb.runs.mlflow_calls import quietly
from m5lgb.runs.moved_store import follow_move

if TYPE_CHECKING:
    from mlflow import MlflowClient


class Store:
    """The store at a URI, else at MLFLOW_TRACKING_URI, else in runs/mlflow.db."""

    def __init__(self, uri: str | None = None) -> None:
        default = f"sqlite:///{Path('runs', 'mlflow.db').absolute().as_posix()}"
        uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or default
        self.uri, self.public_uri = for_driver(uri), public(uri)

    @property
    def how_to_open(self) -> str:
        uri = self.public_uri
        return (
            uri if uri.startswith("http") else f"mlflow ui --backend-store-uri {shlex.quote(uri)}"
        )

    @cached_property
    def database(self) -> Path | None:
        """The file of an SQLite store, or None for any other."""
        path = self.uri.removeprefix("sqlite:///")
        return None if path == self.uri else Path(path).absolute()

    @cached_property
    def client(self) -> "MlflowClient":
        from mlflow import MlflowClient

        with self.locked():
            client = MlflowClient(self.uri)
            if self.database and self.database.is_file():
                follow_move(self.database)
            return client

    def create(self, database: Path) -> None:
        """Make a new SQLite store. It is built aside, or a kill would leave half its migrations."""
        from mlflow import MlflowClient

        with quietly(), TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            MlflowClient(f"sqlite:///{(built := Path(folder, 'mlflow.db')).as_posix()}")
            with self.locked(), closing(sqlite3.connect(built)) as store:
                if not database.exists():
                    with atomic(database) as copy:
                        store.execute("VACUUM INTO ?", [str(copy)])

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock a SQLite store, since processes that race to create it corrupt its migrations."""
        if self.database is None:
            yield
            return
        self.database.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self.database.with_name(f".{self.database.name}.lock"), timeout=120):
            yield


def brief(error: Exception) -> str:
    """Return the first line of one of MLflow's errors, with no secrets."""
    return without_secrets(str(error) or repr(error)).splitlines()[0][:300]

"""One transaction in a database, through SQLAlchemy. It is committed only if its block succeeds."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import sqlalchemy as sql

from m5lgb.databases.faults import clear_errors
from m5lgb.errors import InputError
from m5lgb.locations import Url

# Otherwise a connection that dies in silence is waited on for hours.
_POSTGRES_SECONDS = {"connect_timeout": "30", "keepalives_idle": "60", "keepalives_interval": "10"}
_EXPORT_LOCK = int.from_bytes(b"m5lgb")
_TO_READ = "Check the table's name or the query, and the right to read."
_TO_WRITE = "Check the right to write, and the types and constraints of the table's columns."


@contextmanager
def transaction(url: Url, writes: bool = False) -> Iterator[sql.Connection]:
    with clear_errors(url, "Check the URL and the password.", ValueError, TypeError):
        connection = _engine(url, writes).connect()
    of_driver = connection.dialect.loaded_dbapi.Error
    with clear_errors(url, _TO_WRITE if writes else _TO_READ, of_driver), connection:
        _begin(connection, writes)
        yield connection
        if writes:
            connection.commit()


def _engine(url: Url, writes: bool) -> sql.Engine:
    if url.dialect == "sqlite":
        return _sqlite(_file(url, must_exist=not writes), writes)
    if url.dialect == "duckdb":
        import duckdb_engine  # noqa: F401  # if it is missing, the error then names its extra

        address = sql.URL.create("duckdb", database=str(_file(url, must_exist=not writes)))
        settings = {"read_only": not writes, "config": {"autoinstall_known_extensions": False}}
        return sql.create_engine(address, poolclass=sql.NullPool, connect_args=settings)
    return sql.create_engine(driver_address(url), poolclass=sql.NullPool, hide_parameters=True)


def driver_address(url: Url) -> sql.URL:
    """Return a database's URL for SQLAlchemy, with its secrets."""
    address = sql.make_url(url.whole)
    if address.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        options = {**_POSTGRES_SECONDS, **address.query}
        address = address.set(drivername="postgresql+psycopg", query=options)
    return address


def _file(url: Url, must_exist: bool) -> Path:
    """Return a SQLite or DuckDB file. Their drivers would make an empty one of a misspelt name."""
    if url.host or url.path in ("", "/", "/:memory:"):
        raise InputError(
            f"{url} names no file. Write it as {url.scheme}:///shop.db, or with four slashes "
            "for an absolute path."
        )
    file = Path(unquote(url.path[1:])).expanduser()
    if not (file.is_file() if must_exist else file.parent.is_dir()):
        raise InputError(f"{file if must_exist else file.parent} does not exist. Check {url}.")
    return file.absolute()


def _sqlite(file: Path, writes: bool) -> sql.Engine:
    def connect() -> sqlite3.Connection:
        address = f"{file.as_uri()}?mode={'rwc' if writes else 'ro'}"
        return sqlite3.connect(address, timeout=30, isolation_level=None, uri=True)

    return sql.create_engine("sqlite://", creator=connect, poolclass=sql.NullPool)


def _begin(connection: sql.Connection, writes: bool) -> None:
    connection.begin()
    if connection.dialect.name == "sqlite":  # its driver would leave CREATE outside a transaction
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
    elif connection.dialect.name == "postgresql" and writes:
        # Two exports of a run at once would each miss the other's rows when they delete.
        connection.execute(sql.select(sql.func.pg_advisory_xact_lock(_EXPORT_LOCK)))
    elif connection.dialect.name in ("postgresql", "mysql", "mariadb", "oracle") and not writes:
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")

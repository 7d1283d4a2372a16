"""Which URLs are databases, and what follows a URL's #."""

from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from urllib.parse import unquote

from m5lgb.errors import InputError
from m5lgb.locations import Url

_DIALECTS = ("postgres", "postgresql", "sqlite", "duckdb", "mysql", "mariadb", "mssql", "oracle")


def dialect_of(url: Url) -> str:
    return url.scheme.partition("+")[0]


def is_database(place: object) -> bool:
    return isinstance(place, Url) and (
        dialect_of(place) in _DIALECTS or dialect_of(place) in _installed_dialects()
    )


@cache
def _installed_dialects() -> set[str]:
    return {entry.name.partition(".")[0] for entry in entry_points(group="sqlalchemy.dialects")}


def split_fragment(url: Url) -> tuple[Url, str]:
    """The URL before its #, and the table, query or sheet after it."""
    return url.split_fragment()


def database_file(url: Url, must_exist: bool) -> Path:
    """Of SQLite and DuckDB, whose drivers would make an empty database of a misspelt name."""
    host, _, name = url.whole.partition("://")[2].partition("?")[0].partition("/")
    if host or name in ("", ":memory:"):
        raise InputError(
            f"{url} names no file. Write it as {url.scheme}:///shop.db, or with four slashes "
            "for an absolute path."
        )
    file = Path(unquote(name)).expanduser()
    if not (file.is_file() if must_exist else file.parent.is_dir()):
        raise InputError(f"{file if must_exist else file.parent} does not exist. Check {url}.")
    return file

"""Turns a driver's error into an `InputError` or a `TransientError`, with no secrets."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.exc import SQLAlchemyError

from m5lgb.errors import InputError, TransientError, raise_unchained
from m5lgb.locations import Url, without_secrets

# SQLSTATE: a lost connection, a rollback, resources, a lock, an operator's action, the system.
_PASSING_STATES = ("08", "40", "53", "55P03", "57", "58")
# For drivers that give no SQLSTATE, and for errors from before there is a connection.
_REFUSED = re.compile(r"(?i)authentication|no password|access denied|login failed|pg_hba|not exist")
_PASSING = re.compile(
    r"(?i)(is|table) locked|set lock|disk (is full|I/O)|No space left|timed out|timeout expired"
    r"|connection (failed|refused|reset|is (closed|lost|bad))|(closed the|lost) connection"
    r"|can't connect|(resolve|translate) host|consuming input|SSL SYSCALL|deadlock|gone away"
)
_EXTRAS = {"psycopg": "postgres", "duckdb_engine": "duckdb"}


@contextmanager
def clear_errors(url: Url, advice: str, *of_driver: type[Exception]) -> Iterator[None]:
    """Turn SQLAlchemy's errors, and those of these types, into `InputError` or `TransientError`."""
    expected: tuple[type[Exception], ...] = (SQLAlchemyError, *of_driver)
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise _missing_driver(url, error) from None
    except expected as error:
        is_cut = getattr(error, "connection_invalidated", False)
        raise_unchained(_explained(url, getattr(error, "orig", None) or error, is_cut, advice))


def _explained(url: Url, error: Exception, is_cut: bool, advice: str) -> Exception:
    reason = without_secrets(str(error)).strip().partition("\n")[0].rstrip(".")
    if state := getattr(error, "sqlstate", None):
        may_pass = str(state).startswith(_PASSING_STATES)
    else:
        may_pass = bool(_PASSING.search(reason)) and not _REFUSED.search(reason)
    if is_cut or may_pass:
        return TransientError(f"{url} is not available: {reason}. Try again.")
    return InputError(f"{url} refused: {reason}. {advice}")


def _missing_driver(url: Url, error: ImportError) -> InputError:
    package = (error.name or "its driver").partition(".")[0]
    if extra := _EXTRAS.get(package):
        return InputError(f'{url} needs an extra. Install it with: pip install ".[{extra}]"')
    package = {"MySQLdb": "mysqlclient", "psycopg2": "psycopg2-binary"}.get(package, package)
    return InputError(f"{url} needs a driver. Install it with: pip install {package}")

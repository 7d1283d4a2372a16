"""The exceptions that a command reports in a few lines."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import NoReturn

# Compiled libraries raise no MemoryError, and say it in their own words.
_NO_MEMORY = re.compile(
    "(?i)failed to map segment|cannot allocate memory|out of memory|bad.alloc|paging file"
    "|can't start new thread|(could not|failed to) spawn thread"
)


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the fix."""


class NoRowsError(InputError):
    """A file or a database's table is empty."""


class TransientError(OSError):
    """A fault of the surroundings, such as a lost connection. The same call may work later."""


class BusyError(InputError, TransientError):
    """Another command holds the folder."""


def lack_of_memory(error: BaseException | None) -> str | None:
    """Return what to tell the user if too little memory lies behind the error, or else None."""
    while error is not None and not isinstance(error, InputError | TransientError):
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            return (
                f"There is not enough memory ({str(error) or 'an allocation failed'}). Allow more, "
                "use fewer engine.workers, or take less of the data with data.only."
            )
        error = error.__context__
    return None


def unknown(what: str, given: object, allowed: Iterable[str]) -> InputError:
    """Return an error for a name that is not allowed, with the nearest allowed one as a hint."""
    names = sorted(allowed)
    near = get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    choices = f" Choose from: {', '.join(names)}." if len(names) <= 40 else ""
    return InputError(f"Unknown {what} {given!r}.{hint}{choices}")


def raise_unchained(error: Exception) -> NoReturn:
    """Raise an error with no link to the one being handled, which may hold a password."""
    try:
        raise error from None
    finally:
        error.__context__ = None

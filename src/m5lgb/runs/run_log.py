"""A command's notices and progress, on stderr and in the run folder's log."""

import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from m5lgb.data import copies
from m5lgb.errors import InputError
from m5lgb.locations import without_secrets

LOG = "run.log"
progress = logging.getLogger("m5lgb.progress")
_KINDS = {logging.INFO: "Note", logging.WARNING: "Warning", logging.ERROR: "Error"}
_handlers: list["_Handler"] = []


def write_in(folder: Path) -> None:
    """Send the command's lines so far, and those to come, to this run's log. The API keeps none."""
    for handler in _handlers:
        handler.move_to(folder / LOG)


@contextmanager
def kept(as_json: bool, show: Callable[[str], None]) -> Iterator[None]:
    """Keep a command's log for the block.

    `show` prints a line on stderr, clear of progress bars.
    """
    logger, handler = logging.getLogger("m5lgb"), _Handler(as_json, show)
    level, propagates = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    logger.propagate = False  # a library's handler on the root would say it all again
    _handlers.append(handler)
    try:
        yield
    finally:
        _handlers.remove(handler)
        handler.publish()
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates


class _Handler(logging.Handler):
    """Logs each distinct line once, however many folds repeat it.

    Debug lines go only to the file.
    """

    def __init__(self, as_json: bool, show: Callable[[str], None]) -> None:
        super().__init__()
        self._as_json, self._show = as_json, show
        self._lines: dict[str, str] = {}
        self._path: Path | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if (message := without_secrets(record.getMessage())) in self._lines:
            return
        is_progress = record.name == progress.name
        kind = "Progress" if is_progress else _KINDS.get(record.levelno, "Note")
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        level = "info" if record.levelno < logging.WARNING else kind.lower()
        entry = {"time": time, "level": level, "kind": kind.lower(), "message": message}
        line = json.dumps(entry) if self._as_json else f"{time} {kind}: {message}"
        self._lines[message] = line
        self._append([line])
        if self._as_json:
            print(line, file=sys.stderr, flush=True)
        elif record.levelno > logging.DEBUG:
            self._show(message if is_progress else f"{kind}: {message}")

    def move_to(self, path: Path) -> None:
        if path != self._path:
            self._path = path
            self._append(list(self._lines.values()))

    def publish(self) -> None:
        """Upload the log to the run's bucket, if it has one that can still be reached."""
        if self._path and self._path.exists():
            with suppress(OSError, InputError):
                copies.publish(self._path)

    def _append(self, lines: list[str]) -> None:
        if self._path:
            # A full disk is reported by the write that matters.
            with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
                file.writelines(f"{line}\n" for line in lines)

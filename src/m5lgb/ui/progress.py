"""Progress for the Python API."""

import logging
import sys
import time
from pathlib import Path

from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.evaluation.scores import Scores

_PATIENCE = 3.0  # seconds that a call may take in silence
_LOG_SECONDS = 60.0
_WIDTH = 79


class OneLine:
    """One line on stderr that is rewritten in a terminal or a notebook, and is gone at the end."""

    def __init__(self) -> None:
        self._rewritten = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._next, self._stage, self._shown = time.monotonic() + _PATIENCE, "", ""

    def __enter__(self) -> "OneLine":
        return self

    def __exit__(self, *error: object) -> None:
        if self._shown and self._rewritten:
            print(" " * _WIDTH, end="\r", file=sys.stderr, flush=True)

    def has_read(self, sales: Panel | ShardedPanel, with_plans: bool = True) -> None:
        pass

    def began(self, folder: Path) -> None:
        pass

    def stage(self, label: str, done: int, count: int) -> None:
        self._stage = label
        self._show(label)

    def tasks(self, label: str, done: int, count: int) -> None:
        counted = f", {done} of {count}" * (self._rewritten and count > 1)
        self._show(": ".join(filter(None, [self._stage, label + counted])))

    def scored(self, label: str, scores: Scores) -> None:
        pass

    def _show(self, text: str) -> None:
        is_silenced = logging.getLogger("m5lgb").level >= logging.WARNING
        if (now := time.monotonic()) >= self._next and text != self._shown and not is_silenced:
            self._next, self._shown = now + (0.2 if self._rewritten else _LOG_SECONDS), text
            line = f"{text[:_WIDTH]:{_WIDTH}}\r" if self._rewritten else f"{text}\n"
            print(line, end="", file=sys.stderr, flush=True)

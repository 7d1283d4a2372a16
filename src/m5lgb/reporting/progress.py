"""Progress for the Python API."""

import sys
import time
from pathlib import Path

from m5lgb.evaluation.scores import Scores

_PATIENCE = 3.0  # seconds that a call may take in silence
_LOG_SECONDS = 15.0
_WIDTH = 79


class OneLine:
    """One line on stderr that is rewritten in a terminal or a notebook, and is gone at the end."""

    def __init__(self) -> None:
        self._rewritten = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._next, self._stage, self._shown = time.monotonic() + _PATIENCE, "", False

    def __enter__(self) -> "OneLine":
        return self

    def __exit__(self, *error: object) -> None:
        if self._shown and self._rewritten:
            print(" " * _WIDTH, end="\r", file=sys.stderr, flush=True)

    def began(self, folder: Path) -> None:
        pass

    def stage(self, label: str, done: int, count: int) -> None:
        self._stage = f"{label}: "
        self._show(label)

    def tasks(self, label: str, done: int, count: int) -> None:
        self._show(f"{self._stage}{label}, {done} of {count}")

    def scored(self, label: str, scores: Scores) -> None:
        pass

    def _show(self, text: str) -> None:
        if (now := time.monotonic()) >= self._next:
            self._next, self._shown = now + (0.2 if self._rewritten else _LOG_SECONDS), True
            line = f"{text[:_WIDTH]:{_WIDTH}}\r" if self._rewritten else f"{text}\n"
            print(line, end="", file=sys.stderr, flush=True)

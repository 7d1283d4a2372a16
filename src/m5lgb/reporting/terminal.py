"""Progress, notices and tables. Users' text is never read as markup."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from types import TracebackType
from typing import Self

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.table import Table

from m5lgb.evaluation.scores import METRICS, Scores

console = Console(markup=False, highlight=False, emoji=False)


def say(text: str) -> None:
    console.print(text, soft_wrap=True)


def number(value: float | None, form: str = ".4f") -> str:
    return "-" if value is None else format(value, form)


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    say(f"\n{title}")
    console.print(table)


def show_scores(name: str, scores: Scores) -> None:
    """Each score beside seasonal naive's: by level, by fold and overall."""
    if not scores["folds"]:
        return
    naive, metrics = scores["seasonal_naive"], [m for m in METRICS if scores[m] is not None]

    def row(label: str, own: Scores, other: Scores, suffix: str = "") -> list[str]:
        cells = [number(side[metric + suffix]) for metric in metrics for side in (own, other)]
        return [label, *cells, "" if suffix else number(own["bias"], "+.1%")]

    levels = zip(scores["levels"], naive["levels"], strict=True)
    folds = zip(scores["folds"], naive["folds"], strict=True)
    rows = [row(f"L{own['level']} {own['name']}", own, other) for own, other in levels]
    rows += [
        [],
        *(row(f"From {own['date']} ({own['origin']})", own, other) for own, other in folds),
    ]
    rows += [[], row("Mean", scores, naive), row("Spread", scores, naive, "_spread")]
    header = [title for metric in metrics for title in (metric.upper(), "sNaive")]
    title = f"{name}{' on SYNTHETIC data' if scores['synthetic'] else ''}: lower is better"
    show_table(title, ["", *header, "Bias"], rows)
    if left_out := scores["folds"][-1]["unscored_series"]:
        say(
            f"{left_out:,} constant, unsold or unknown series are left out of the last fold's score."
        )


class _Notices(logging.Handler):
    """Prints each distinct notice once, however many folds repeat it."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.seen:
            self.seen.add(message)
            say(f"{'Warning' if record.levelno >= logging.WARNING else 'Note'}: {message}")


@contextmanager
def notices(logger: logging.Logger) -> Iterator[None]:
    handler, level = _Notices(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class Display:
    """Two bars on a terminal, for the stages and their tasks. Elsewhere, plain lines."""

    def __init__(self) -> None:
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}"),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self._rows = [self._bars.add_task("", left="", visible=False) for _ in range(2)]
        self._started: dict[int, tuple[float, int]] = {}
        self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        if console.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *error: type[BaseException] | BaseException | TracebackType | None) -> None:
        if console.is_terminal:
            self._bars.stop()

    def stage(self, label: str, done: int, count: int) -> None:
        self._show(0, label, done, count, always=True)

    def tasks(self, label: str, done: int, count: int) -> None:
        self._show(1, f"  {label}", done, count, always=False)

    def scored(self, label: str, scores: Scores) -> None:
        known = [f"{m.upper()} {scores[m]:.4f}" for m in METRICS if scores[m] is not None]
        say(f"{label}: {', '.join(known) or 'nothing to score'}")

    def _show(self, row: int, label: str, done: int, count: int, always: bool) -> None:
        now = time.monotonic()
        start, first = self._started.setdefault(row, (now, done))
        left = ""
        if first < done < count:
            left = (
                f"{timedelta(seconds=round((now - start) / (done - first) * (count - done)))} left"
            )
        if done == count:
            del self._started[row]
        state = {"description": label, "completed": done, "total": count, "visible": True}
        self._bars.update(self._rows[row], left=left, **state)  # type: ignore[arg-type]
        if not console.is_terminal and (always or now - self._last_line > 15):
            self._last_line = now
            say(f"{label}{'' if always else f': {done} of {count}'}{f' ({left})' if left else ''}")

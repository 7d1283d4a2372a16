"""Progress, notices and tables. Users' text is never read as markup."""

import logging
import time
from datetime import timedelta
from pathlib import Path
from types import TracebackType
from typing import Self

import rich.box
import rich.table
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.evaluation.scores import Scores
from m5lgb.locations import without_secrets
from m5lgb.reading.source import NO_PLANS
from m5lgb.runs.run_log import progress
from m5lgb.ui.tables import Table, score_table, scored_metrics

console = Console(markup=False, highlight=False, emoji=False)
_errors = Console(markup=False, highlight=False, emoji=False, stderr=True)
_HEARTBEAT = 300  # seconds, after which a log hears that a long stage goes on
_unbounded = Console(markup=False, highlight=False, emoji=False, width=400)


def say(text: str) -> None:
    console.print(without_secrets(text), soft_wrap=True)


def show(table: Table) -> None:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(table.header):
        drawn.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*row)
    say(f"\n{table.title}")
    # A log file has no width to fit.
    (console if console.is_terminal else _unbounded).print(drawn)
    say("")


def show_scores(name: str, scores: Scores) -> None:
    if not scores["folds"]:
        return
    synthetic = " on SYNTHETIC data" if scores["synthetic"] else ""
    show(score_table(f"{name}{synthetic}: lower is better", scores))
    if left_out := scores["folds"][-1]["unscored_series"]:
        say(f"Constant, unsold or unknown series left out of the last fold's score: {left_out:,}")


def notify(text: str) -> None:
    """Print a notice on stderr, or on a terminal above the progress bars."""
    (console if console.is_terminal and _errors.is_terminal else _errors).print(
        text, soft_wrap=True
    )


class Display:
    """Two bars on a terminal, for the stages and their tasks. Elsewhere, a line a stage."""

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
        self._began = self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        if console.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *error: type[BaseException] | BaseException | TracebackType | None) -> None:
        if console.is_terminal:
            self._bars.stop()

    def has_read(self, sales: Panel | ShardedPanel, with_plans: bool = True) -> None:
        """Show the data's summary. A command that forecasts nothing needs no note on plans."""
        say(f"Data: {sales!r}")
        for note in sales.outline.source.notes:
            if with_plans or not note.startswith(NO_PLANS):
                say(f"  {note}")
                progress.debug("%s", note.strip())  # for the run's log

    def began(self, folder: Path) -> None:
        say(f"Writing {folder}")

    def stage(self, label: str, done: int, count: int) -> None:
        self._show(0, label, done, count, always=True)

    def tasks(self, label: str, done: int, count: int) -> None:
        self._show(1, f"  {label}", done, count, always=False)

    def scored(self, label: str, scores: Scores) -> None:
        known = [f"{m.upper()} {scores[m]:.4f}" for m in scored_metrics(scores)]
        say(line := f"{label}: {', '.join(known) or 'nothing to score'}")
        progress.debug("%s", line)

    def _show(self, row: int, label: str, done: int, count: int, always: bool) -> None:
        now = time.monotonic()
        start, first = self._started.setdefault(row, (now, done))
        left = ""
        if first < done < count:
            left = (
                f"{timedelta(seconds=round((now - start) / (done - first) * (count - done)))} left"
            )
        if done == count:
            self._started.pop(row, None)
        state = {"description": label, "completed": done, "total": count, "visible": True}
        self._bars.update(self._rows[row], left=left, **state)  # type: ignore[arg-type]
        if always or now - self._last_line > _HEARTBEAT:
            self._last_line, level = now, logging.DEBUG if console.is_terminal else logging.INFO
            so_far = "" if always else f", after {timedelta(seconds=round(now - self._began))}"
            progress.log(level, "%s%s%s", label.strip(), so_far, left and f" ({left})")

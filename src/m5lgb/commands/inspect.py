"""Reading a table with no training, to see that it is understood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from m5lgb.commands.workspace import Workspace
from m5lgb.data.copies import LocalPath
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError
from m5lgb.execution.choice import EngineSettings
from m5lgb.reading.mapping import MAPPING, write_mapping
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.source import NO_PLANS, DataSettings, read
from m5lgb.runs.exports import write_reading
from m5lgb.runs.folder import MANIFEST
from m5lgb.runs.writing import new_folder
from m5lgb.settings import Settings
from m5lgb.ui.report.reading_page import (
    Totals,
    notes_of,
    reading_tables,
    sparkline,
    sum_up,
    write_reading_page,
)
from m5lgb.ui.terminal import say, show

PAGE = "inspect.html"


class InspectJob(Settings):
    data: DataSettings = DataSettings()
    output: LocalPath | None = None


@dataclass(frozen=True)
class Inspection:
    outline: Panel
    totals: Totals
    folder: Path


def run(job: InspectJob, for_proposal: Callable[[], Path], **frames: Any) -> Inspection:
    """Return what was read and written. With open questions, the proposal is written first.

    The `frames` take the place of files, as in `read_any`.
    """
    if job.output and (job.output / MANIFEST).exists():
        raise InputError(f"{job.output} holds a run, which has its own mapping. Change output=.")
    with Workspace(EngineSettings(), job.output) as workspace:
        try:
            sales = read(job.data, **frames) if frames else workspace.read(job.data, None)
        except OpenQuestions as error:
            if error.sales is not None:
                _write(error.sales, for_proposal(), list(map(str, error.questions)))
            elif error.answers.settings:
                write_mapping(error.proposal, for_proposal())
            raise
        return _write(sales, job.output or new_folder("inspect"))


def summarize(job: InspectJob, seen: Inspection) -> None:
    say(f"Data: {seen.outline!r}")
    for table in reading_tables(seen.outline):
        show(table)
    say(f"{sparkline(seen.outline, seen.totals)}\n")
    for note in (note for note in notes_of(seen.outline) if not note.startswith(NO_PLANS)):
        say(note)
    say(f"Page: {seen.folder / PAGE}")


def proposal_folder(job: InspectJob, given: Mapping[str, Any]) -> Path:
    """Return output=, unless a proposal would replace the `given` mapping, and so be accepted."""
    in_use = Path(given.get("mapping") or "").resolve()
    if job.output is None or (job.output / MAPPING).resolve() == in_use:
        return new_folder("inspect")
    return job.output


def _write(sales: Panel | ShardedPanel, folder: Path, questions: Sequence[str] = ()) -> Inspection:
    pieces = (s.load() for s in sales.shards) if isinstance(sales, ShardedPanel) else [sales]
    outline, totals = sales.outline, sum_up(pieces)
    write_reading(outline, folder)
    write_reading_page(outline, totals, folder / PAGE, questions)
    return Inspection(outline, totals, folder)

"""The command `inspect`."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from pathlib import Path

from m5lgb.cli import asking
from m5lgb.cli.command import Call, with_questions_asked
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.evaluation.folds import most_folds
from m5lgb.jobs.inspecting import PAGE, InspectJob, inspect
from m5lgb.reading.mapping import LAYOUT, MAPPING
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.source import NO_PLANS
from m5lgb.reporting.reading_page import notes_of, reading_tables, sparkline
from m5lgb.reporting.terminal import say, show
from m5lgb.runs.writing import new_folder

_USUAL_FOLDS = 4  # as `train` has them; a shorter history gets fewer


def perform(call: Call) -> None:
    for_proposal = cache(partial(_proposal_folder, call))

    def accepting(error: OpenQuestions, words: Sequence[str]) -> list[str]:
        return _training(words, error.sales, for_proposal())

    with_questions_asked(partial(_inspect, for_proposal), call, accepting)


def _inspect(for_proposal: Callable[[], Path], call: Call) -> None:
    job = InspectJob.parse(call.values)
    if call.is_answered and not job.output:
        job = job.replace(output=for_proposal())
    seen = inspect(job, for_proposal)
    say(f"Data: {seen.outline!r}")
    for table in reading_tables(seen.outline):
        show(table)
    say(f"{sparkline(seen.outline, seen.totals)}\n")
    for note in (note for note in notes_of(seen.outline) if not note.startswith(NO_PLANS)):
        say(note)
    say(f"Page: {seen.folder / PAGE}")
    if (seen.folder / MAPPING).is_file():
        say(f"Train with: {asking.as_command(_training(call.words, seen.outline, seen.folder))}")


def _proposal_folder(call: Call) -> Path:
    """Return output=, unless a proposal would replace the mapping in use, and so be accepted."""
    output, in_use = InspectJob.parse(call.values).output, call.values["data"].get("mapping")
    if output is None or (output / MAPPING).resolve() == Path(in_use or "").resolve():
        return new_folder("inspect")
    return output


def _training(words: Iterable[str], sales: Panel | ShardedPanel, folder: Path) -> list[str]:
    """Return the command that trains on them: the mapping, and the settings that it lacks."""
    groups = {word: [*asking.setting_of(word).split("."), ""] for word in words}
    others = [w for w, name in groups.items() if name[0] == "data" and name[1] not in LAYOUT]
    mapped = asking.with_answers(others, [f"data.mapping={folder / MAPPING}"])
    folds = most_folds(sales.like if isinstance(sales, ShardedPanel) else sales)
    return ["train", "+experiment=best", *mapped, *[f"cv.folds={folds}"] * (folds < _USUAL_FOLDS)]

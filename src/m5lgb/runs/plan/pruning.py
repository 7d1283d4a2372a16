"""Removing the folders that only a plan's older weeks need. The journal keeps their decisions."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from m5lgb.data import copies
from m5lgb.errors import InputError
from m5lgb.runs import pointers
from m5lgb.runs.folder import MANIFEST, Run, is_run
from m5lgb.runs.plan.plan import Plan

log = logging.getLogger(__name__)


def prune(plan: Plan, keep: int, named: Run) -> None:
    """Keep the last `keep` weeks, the plan's home, the `named` run, and any model still in use."""
    weeks = plan.weeks()
    first_kept = sorted({week.day for week in weeks})[-keep:][0]
    older = [week for week in weeks if week.day < first_kept]
    old_runs = {run.path.resolve() for run in map(plan.find_run, older) if run}
    old_runs -= {plan.home.path.resolve(), named.path.resolve()}
    models = {plan.folder(week.model) for week in older if week.model}
    remaining = {plan.folder(week.place) for week in weeks} | set(_neighbours(models))
    unused = set(filter(is_run, models)) - set(_models_of(remaining - old_runs - models))
    folders = sorted(folder for folder in old_runs | unused if not _holds_other_runs(folder))
    for folder in folders:
        _remove(folder)
    if folders:
        log.info("Folders of older weeks that were removed: %d.", len(folders))


def _neighbours(folders: Iterable[Path]) -> Iterator[Path]:
    """Yield the runs beside these, among which are the what-ifs that use the plan's models."""
    for parent in {folder.parent for folder in folders}:
        yield from (path.parent for path in copies.matching(parent, f"*/{MANIFEST}"))


def _models_of(folders: Iterable[Path]) -> Iterator[Path]:
    for folder in filter(is_run, folders):
        with suppress(InputError):
            if pointer := Run(folder).manifest.get("trained"):
                yield pointers.followed(pointer["relative_path"], folder)


def _holds_other_runs(folder: Path) -> bool:
    return any(folder.glob(f"*/{MANIFEST}"))


def _remove(folder: Path) -> None:
    """Remove the manifest last, so that the next pruning finishes one that was cut short."""
    for part in [part for part in folder.iterdir() if part.name != MANIFEST]:
        copies.remove(part)
    copies.remove(folder)

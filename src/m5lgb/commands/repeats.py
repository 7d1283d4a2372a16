"""Backtests with further seeds, from which `compare` learns how much of a difference is chance."""

import logging
from contextlib import closing
from typing import Any

from m5lgb.commands.job import Listener
from m5lgb.data.storage import write_json
from m5lgb.evaluation.folds import Folds, origins
from m5lgb.evaluation.scores import Scored, Scores
from m5lgb.execution.work import Work
from m5lgb.pipeline.origins import at_origins
from m5lgb.pipeline.recipe import Recipe
from m5lgb.runs.folder import REPEATS
from m5lgb.runs.recording import Recording

log = logging.getLogger(__name__)
_SEED_STEP = 1000  # members often have neighbouring seeds, which a repeat must not take up again


def record_repeats(
    recipe: Recipe, cv: Folds, count: int, recording: Recording, work: Work, listener: Listener
) -> None:
    """Write the folds' scores with all but the first of `count` seeds, which is the run's own."""
    settings, starts = recipe.plain(), origins(recording.panel, cv)
    if _reseeded(settings, 1) == settings:
        log.info("No step of this recipe has a seed, so it is backtested once.")
        return
    repeats: list[list[Scores]] = []
    for repeat in range(1, count):
        listener.stage(f"Seed {repeat + 1} of {count}", repeat, count)
        other = Recipe.parse(_reseeded(settings, repeat * _SEED_STEP))
        fits = at_origins(other, recording.panel, starts, work, gap=cv.gap)
        with recording.timing("repeats"), closing(fits):
            repeats.append([])
            for window, forecasting in fits:
                repeats[-1].append(Scored(window, forecasting.forecast().after(cv.gap)).headline())
                del forecasting  # before the next one learns
    write_json({"seeds": repeats}, recording.run.path / REPEATS)


def _reseeded(settings: Any, shift: int) -> Any:
    """Return plain settings with every seed moved on."""
    if not isinstance(settings, dict):
        return settings
    moved = {name: _reseeded(value, shift) for name, value in settings.items()}
    return moved | ({"seed": moved["seed"] + shift} if isinstance(moved.get("seed"), int) else {})

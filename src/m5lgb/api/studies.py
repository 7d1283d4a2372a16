"""Tuning a recipe."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.api.inputs import RecipeLike, name_of, recipe
from m5lgb.api.runs import job_values
from m5lgb.cli.arguments import parse
from m5lgb.cli.compose import compose
from m5lgb.cli.edits import with_values
from m5lgb.data.panel import Panel
from m5lgb.pipeline.recipe import Recipe
from m5lgb.runs.studies import BEST
from m5lgb.ui.progress import OneLine


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The outcome of `tune`: the best trial, and a table of all trials."""

    recipe: Recipe  # with the best trial's settings
    params: dict[str, Any]  # the values that the best trial chose
    score: float | None  # the best trial's; lower is better
    trials: pl.DataFrame  # a row for each trial
    path: Path  # the study's folder

    def __repr__(self) -> str:
        return f"<Study of {self.trials.height} trials: best {self.score:.4f}; in {self.path}>"


def tune(
    model: RecipeLike,
    data: Panel,
    space: Mapping[str, Any] | None = None,
    *,
    trials: int = 20,
    folds: int = 4,
    **settings: Any,
) -> Study:
    """Run or resume an Optuna study, as the command does.

    Args:
        model: A recipe, or its name.
        data: Sales from `read`.
        space: The settings to search, as in `{"model.rounds": {"low": 50, "high": 400}}`; by
            default the shipped space for that recipe.
        trials: How many in all. A larger number continues a finished study.
        folds: How many backtests score a trial, one horizon apart.
        settings: Those of the `tune` command, with no `tune.` before them.
    """
    from m5lgb.commands import space as spaces  # late, because Optuna is slow to import
    from m5lgb.commands import tune as tuning

    own = {name: settings.pop(name) for name in tuning.Tuning.model_fields if name in settings}
    values = job_values(model, data, folds, settings)
    if space is None:
        default = spaces.default_space(values["model"].plain())
        space = compose("tune", parse([f"sweep={default}"]))["sweep"]
    search = {"tune": own | {"trials": trials}, "sweep": dict(spaces.dotted(space))}
    job = tuning.TuneJob.parse(values | search)
    build = partial(with_values, job.model)
    with OneLine() as progress:
        best, folder = tuning.run(job, progress, name_of(model), build, data)
    tuned = recipe(str(folder / BEST))
    return Study(tuned, best.params, best.value, tuning.trial_table(folder), folder)

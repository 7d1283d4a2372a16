"""Tuning a recipe."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.api.inputs import RecipeLike, name_of, recipe
from m5lgb.api.making import job_values
from m5lgb.cli.arguments import parse
from m5lgb.cli.compose import compose
from m5lgb.cli.edits import with_values
from m5lgb.data.panel import Panel
from m5lgb.pipeline.recipe import Recipe
from m5lgb.runs.studies import BEST
from m5lgb.ui.progress import OneLine


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The outcome of `tune`: the recipe to use, the verdict in words, and a table of all trials."""

    recipe: Recipe  # the best trial's, or the default if nothing beat it by more than noise
    params: dict[str, Any]  # that recipe's values of the searched settings
    score: float | None  # that recipe's, on the folds that the search saw; lower is better
    verdict: str  # whether tuning helped, and on what evidence
    gain: float | None  # the share of the default's error that the best trial saves, held out
    trials: pl.DataFrame  # a row for each trial; the first is the default recipe
    path: Path  # the study's folder

    def __repr__(self) -> str:
        return f"<Study of {self.trials.height} trials in {self.path}. {self.verdict}>"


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
        trials: How many in all, with the default recipe. More continue a finished study.
        folds: How many backtests. Of three or more, the last is held out.
        settings: Those of the `tune` command, with no `tune.` before them, such as `holdout`,
            `timeout`, `jobs`, `storage` and `sampler`.
    """
    from m5lgb.commands import space as spaces  # late, because Optuna is slow to import
    from m5lgb.commands import tune as tuning
    from m5lgb.commands.trials import Tuning

    own = {name: settings.pop(name) for name in Tuning.model_fields if name in settings}
    values = job_values(model, data, folds, settings)
    if space is None:
        default = spaces.default_space(values["model"].plain())
        space = compose("tune", parse([f"sweep={default}"]))["sweep"]
    search = {"tune": own | {"trials": trials}, "sweep": dict(spaces.dotted(space))}
    job = tuning.TuneJob.parse(values | search)
    build = partial(with_values, job.model)
    with OneLine() as progress:
        result = tuning.run(job, progress, name_of(model), build, data)
    verdict, tuned = result.verdict, recipe(str(result.folder / BEST))
    words, gain = (" ".join(verdict.sentences()), verdict.gain) if verdict else ("", None)
    score = result.chosen.value
    return Study(tuned, result.params, score, words, gain, result.trials, result.folder)

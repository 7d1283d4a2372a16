"""A study's trials: drawing their values, scoring them on folds, and pruning the poor ones."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from importlib.util import find_spec
from math import isfinite
from statistics import fmean, median, stdev
from typing import Any, Literal

import optuna
import polars as pl
from optuna.trial import FrozenTrial, TrialState
from pydantic import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_serializer,
    field_validator,
)

from m5lgb.commands.space import Build, Space, settings_of, values_in
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.evaluation.scores import Scored, UserMetric
from m5lgb.execution.cores import at_most, cores
from m5lgb.execution.local import LocalEngine, Task
from m5lgb.execution.work import Work
from m5lgb.locations import Address, is_database, location
from m5lgb.pipeline.fitting import fit_predict
from m5lgb.pipeline.recipe import Recipe
from m5lgb.settings import Settings

log = logging.getLogger(__name__)
DONE = (TrialState.COMPLETE, TrialState.PRUNED)
_FIRST_TRIALS = 5  # that are never pruned
_MOST_FAILURES = 10  # in a row, after which the fault is not in the values drawn
_SAMPLERS: dict[str, Callable[..., optuna.samplers.BaseSampler]] = {
    "tpe": optuna.samplers.TPESampler,
    "random": optuna.samplers.RandomSampler,
    "gp": optuna.samplers.GPSampler,
}


class Tuning(Settings):
    trials: PositiveInt = 20  # in all, counting the default recipe and those of earlier commands
    holdout: NonNegativeInt | None = None  # last folds that no trial sees; by default 1 if enough
    timeout: PositiveFloat | None = None  # seconds after which no trial is begun
    jobs: PositiveInt = 1  # trials at once, which share the cores
    storage: Address | None = None  # a database's URL; by default study.db in the folder
    sampler: Literal["tpe", "random", "gp"] = "tpe"
    metric: Literal["wrmsse", "wspl"] | UserMetric | None = None  # else WSPL, given quantiles
    spread_weight: NonNegativeFloat = 0.0
    prune: bool = True
    seed: NonNegativeInt = 0

    @field_serializer("metric", when_used="json")
    def _metric_by_name(self, metric: object) -> object:
        return getattr(metric, "__name__", type(metric).__name__) if callable(metric) else metric

    @field_validator("storage")
    @classmethod
    def _is_a_database(cls, storage: str | None) -> str | None:
        if storage is not None and not is_database(location(storage)):
            raise ValueError(
                "give a database's URL, such as postgresql://host/db or sqlite:///a.db"
            )
        return storage

    @field_validator("sampler")
    @classmethod
    def _is_installed(cls, sampler: str) -> str:
        if sampler == "gp" and find_spec("torch") is None:
            raise ValueError('gp needs PyTorch. Install it with: pip install ".[neural]"')
        return sampler


@dataclass(frozen=True, eq=False)
class Search:
    """Adds trials to a study. They see only `windows`."""

    study: optuna.Study
    tuning: Tuning
    space: Space
    default: Recipe
    build: Build
    windows: Sequence[Window]
    work: Work

    @property
    def done(self) -> int:
        return len(self.study.get_trials(False, DONE))

    def recipe_of(self, trial: FrozenTrial) -> Recipe:
        is_default = trial.user_attrs.get("default")
        return self.default if is_default else self.build(settings_of(self.space, trial.params))

    def score(self, recipe: Recipe, window: Window) -> tuple[str, float]:
        """Return the metric's name, and the recipe's score on one fold."""
        forecast = fit_predict(recipe, window.seen, self.work).after(window.gap)
        if callable(self.tuning.metric):
            if not isfinite(own := Scored(window, forecast).measure(self.tuning.metric)):
                raise InputError(f"Your metric gave {own}. Make it return a finite number.")
            return "score", own
        metric = self.tuning.metric or ("wspl" if forecast.probabilities else "wrmsse")
        if (score := Scored(window, forecast).headline()[metric]) is None:
            raise InputError(f"This recipe and data give no {metric}. Change tune.metric.")
        return metric, score

    def run(self) -> Iterator[FrozenTrial]:
        """Run the trials that the study lacks, and yield each that did not fail."""
        end = time.monotonic() + (self.tuning.timeout or float("inf"))
        if not self.study.get_trials(False):
            yield self._add_default()

        def is_wanted() -> bool:
            return self.done < self.tuning.trials and time.monotonic() < end

        def tasks(count: int) -> Iterator[tuple[str, Task]]:
            for _ in range(count):
                if is_wanted():
                    trial = self._draw()
                    yield str(trial.number), partial(self._attempt, trial)

        while is_wanted():
            count = self.tuning.trials - self.done
            # Trials divide the cores, since LightGBM crawls with more threads than free cores.
            with at_most(max(cores() // min(self.tuning.jobs, count), 1)):
                for number, result in LocalEngine(self.tuning.jobs).run(tasks(count), count):
                    trial = self.study.get_trials(False)[int(number)]
                    if result["error"]:
                        self._note_failure(trial, result["error"])
                    else:
                        yield trial

    def _add_default(self) -> FrozenTrial:
        """Score the recipe as it stands. The sampler learns of its values that lie in the space."""
        began = datetime.now()
        metrics, folds = zip(*(self.score(self.default, w) for w in self.windows), strict=True)
        own = values_in(self.default, self.space, self.build)
        inside = {name: value for name, value in own.items() if self.space[name].holds(value)}
        trial = optuna.trial.create_trial(
            value=self._objective(folds),
            params=inside,
            distributions={name: self.space[name].distribution for name in inside},
            user_attrs={"default": True, "values": own, "metric": metrics[0], "folds": folds},
            intermediate_values={step: fmean(folds[: step + 1]) for step in range(len(folds))},
        )
        trial.datetime_start = began
        self.study.add_trial(trial)
        return self.study.get_trials(False)[0]

    def _draw(self) -> optuna.Trial:
        # Seeded by the count of all trials, so that neither a resume nor a failure repeats a draw.
        seed = (self.tuning.seed * 100_003 + len(self.study.get_trials(False))) % 2**32
        with warnings.catch_warnings(
            action="ignore", category=optuna.exceptions.ExperimentalWarning
        ):
            self.study.sampler = _SAMPLERS[self.tuning.sampler](seed=seed)
        return self.study.ask({name: one.distribution for name, one in self.space.items()})

    def _attempt(self, trial: optuna.Trial, threads: int) -> dict[str, Any]:
        """Score a trial fold by fold. Return any error that its values may have caused."""
        folds: list[float] = []
        try:
            recipe = self.build(settings_of(self.space, trial.params))
            for step, window in enumerate(self.windows):
                metric, score = self.score(recipe, window)
                folds.append(score)
                trial.set_user_attr("metric", metric)
                trial.set_user_attr("folds", folds)
                trial.report(fmean(folds), step)
                if len(folds) < len(self.windows) and trial.should_prune():
                    self.study.tell(trial, state=TrialState.PRUNED)
                    return {"error": None}
        except BaseException as error:
            self.study.tell(trial, state=TrialState.FAIL)
            if isinstance(error, ValueError | ArithmeticError):
                return {"error": error}
            raise
        self.study.tell(trial, self._objective(folds))
        return {"error": None}

    def _objective(self, folds: Sequence[float]) -> float:
        return fmean(folds) + self.tuning.spread_weight * (stdev(folds) if folds[1:] else 0)

    def _note_failure(self, trial: FrozenTrial, error: Exception) -> None:
        latest = self.study.get_trials(False, [*DONE, TrialState.FAIL])[-_MOST_FAILURES:]
        if sum(one.state is TrialState.FAIL for one in latest) == _MOST_FAILURES:
            raise error
        log.warning("Trial %d failed with %s: %s", trial.number, trial.params, error)


class FoldPruner(optuna.pruners.BasePruner):
    """Prunes by the latest fold. Optuna's median pruner would spare one good first fold."""

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        step, whole = trial.last_step or 0, study.get_trials(False, [TrialState.COMPLETE])
        others = [
            other.intermediate_values[step] for other in whole if step in other.intermediate_values
        ]
        return len(others) >= _FIRST_TRIALS and trial.intermediate_values[step] > median(others)


def values_of(trial: FrozenTrial) -> dict[str, Any]:
    """Return a trial's values. The default recipe's may lie outside the space."""
    return dict(trial.user_attrs.get("values", trial.params))


def trial_table(study: optuna.Study) -> pl.DataFrame:
    rows = [
        {"trial": t.number, "state": t.state.name.lower(), "score": t.value, **values_of(t)}
        for t in study.trials
    ]
    return pl.DataFrame(rows, infer_schema_length=None, strict=False)

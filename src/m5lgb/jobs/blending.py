"""A new run from finished ones, with no retraining."""

import logging
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from m5lgb.data.source import DataSettings
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.evaluation.best_by_level import best_by_level
from m5lgb.evaluation.blend_weights import Loss, WrmsseLoss, WsplLoss, best_weights
from m5lgb.jobs.recording import Recording
from m5lgb.jobs.training import Job, Listener
from m5lgb.models.base import Fitted
from m5lgb.models.combine.blend import Average, Blend, combine
from m5lgb.models.combine.level_choice import ChosenByLevel
from m5lgb.runs.folder import Run

log = logging.getLogger(__name__)


class BlendJob(Job):
    runs: tuple[str, ...] = Field(min_length=2)
    method: Literal["mean", "geometric", "fitted", "best_by_level"] = "mean"
    weights: tuple[NonNegativeFloat, ...] | None = None
    data: DataSettings = DataSettings()  # the members', kept so that `predict` can read newer data

    @model_validator(mode="after")
    def _a_weight_for_each_run(self) -> Self:
        if self.weights is not None and self.method in ("fitted", "best_by_level"):
            raise ValueError(f"method={self.method} finds its own weights. Remove weights=.")
        if self.weights is not None and (
            len(self.weights) != len(self.runs) or not any(self.weights)
        ):
            raise ValueError(f"weights= needs {len(self.runs)} numbers, not all zero.")
        return self

    @property
    def average(self) -> Average:
        return "geometric" if self.method == "geometric" else "mean"


def require_alike(runs: Sequence[Run]) -> None:
    """Refuse runs whose forecasts are not of the same series, history and folds."""
    first = _facts(runs[0])
    for run in runs[1:]:
        for what, own in _facts(run).items():
            if own != first[what]:
                raise InputError(
                    f"{runs[0].path} and {run.path} differ in their {what}: {first[what]} against "
                    f"{own}. Train them with the same data, horizon and cv.folds."
                )


def _facts(run: Run) -> dict[str, object]:
    data = run.manifest["data"]
    return {
        "data": data["summary"],
        "horizon": data["horizon"],
        "sales, prices, events or levels (fingerprints)": data["fingerprint"],
        "fold origins": run.origins,
    }


def member_names(runs: Sequence[Run]) -> list[str]:
    """The runs' names, numbered where they repeat."""
    names = [run.name for run in runs]
    return [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]


def blend(job: BlendJob, runs: Sequence[Run], recording: Recording, listener: Listener) -> None:
    """Fitted weights for a fold come from the folds before it; the final ones from all."""
    if job.method == "best_by_level":
        _choose_by_level(dict(zip(member_names(runs), runs, strict=True)), recording, listener)
        return
    panel, names, used = recording.panel, member_names(runs), {}
    losses: tuple[list[Loss], list[Loss]] = ([], [])
    for done, origin in enumerate([*runs[0].origins, None]):
        listener.stage(f"Blending origin {origin or panel.periods}", done, len(runs[0].origins) + 1)
        with recording.timing("blend"):
            forecasts = [run.forecast(origin) for run in runs]
            weights = [job.weights or best_weights(own, len(runs)) for own in losses]
            blended = combine(panel.hierarchy, forecasts, job.average, *weights)
        named = [dict(zip(names, own, strict=True)) for own in weights]
        used[str(origin or "final")] = dict(zip(("mean", "quantiles"), named, strict=True))
        if origin is not None:
            window = Window(panel, origin)
            listener.scored(f"From {window.history.last_date}", recording.add_fold(window, blended))
            if job.method == "fitted":
                losses[0].append(WrmsseLoss.of(window, forecasts))
                if blended.probabilities:
                    losses[1].append(WsplLoss.of(window, forecasts))
    if not blended.probabilities and any(forecast.probabilities for forecast in forecasts):
        log.info("Not every run has quantiles, so the blend has none.")
    recording.finish(blended, _fitted(job, dict(zip(names, runs, strict=True)), named))
    recording.run.update(weights=used)


def _choose_by_level(runs: dict[str, Run], recording: Recording, listener: Listener) -> None:
    folds = {name: run.scores["folds"] for name, run in runs.items()}
    panel, origins, used = recording.panel, next(iter(runs.values())).origins, {}
    for done, origin in enumerate([*origins, None]):
        listener.stage(f"Blending origin {origin or panel.periods}", done, len(origins) + 1)
        with recording.timing("blend"):
            choices = best_by_level(folds, done)
            forecasts = {name: run.forecast(origin) for name, run in runs.items()}
            blended = choices.applied(panel.hierarchy, forecasts)
        used[str(origin or "final")] = choices.plain()
        if origin is not None:
            window = Window(panel, origin)
            listener.scored(f"From {window.history.last_date}", recording.add_fold(window, blended))
    if len(set(choices.mean)) > 1:
        log.warning("The levels' means come from different runs, so they do not add up.")
    fitted = None
    if all(run.has_model for run in runs.values()):
        members = {name: run.fitted.forecaster for name, run in runs.items()}
        states = {name: run.fitted.state for name, run in runs.items()}
        fitted = Fitted(ChosenByLevel(members=members, choices=choices), states)
    recording.finish(blended, fitted)
    recording.run.update(choices=used)


def _fitted(job: BlendJob, runs: dict[str, Run], weights: list[dict[str, float]]) -> Fitted | None:
    """The members' saved models as one, so that `predict` works on the blend."""
    if not all(run.has_model for run in runs.values()):
        return None
    members = {name: run.fitted.forecaster for name, run in runs.items()}
    model = Blend(
        members=members, method=job.average, weights=weights[0], quantile_weights=weights[1]
    )
    return Fitted(model, {name: run.fitted.state for name, run in runs.items()})

"""A new run from finished ones, with no retraining."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from m5lgb.commands.job import Job, Listener, open_with_folds
from m5lgb.commands.summaries import announce
from m5lgb.data.copies import RunName
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel, item_levels
from m5lgb.data.survey import Survey
from m5lgb.data.window import Window
from m5lgb.evaluation.best_by_level import best_by_level
from m5lgb.evaluation.blend_losses import wrmsse_loss, wspl_loss
from m5lgb.evaluation.scores import METRICS, Scores
from m5lgb.execution.local import InTurn
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.members import combined
from m5lgb.pipeline.outputs import Outputs
from m5lgb.pipeline.surveying import surveyed
from m5lgb.reading.source import DataSettings
from m5lgb.runs import forecast_table
from m5lgb.runs.alike import aligned, are_sharded_alike, common_sales, member_names
from m5lgb.runs.explaining import explain_blend
from m5lgb.runs.finding import find_run
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import SUMS, shard_file
from m5lgb.runs.recording import Recording
from m5lgb.runs.tracking import Tracker
from m5lgb.steps.base import Combiner
from m5lgb.steps.combine.blend import Blend, averaged
from m5lgb.steps.combine.level_choice import Choices, ChosenByLevel
from m5lgb.steps.combine.weight_fitting import Loss, PinballLoss, fit_weights
from m5lgb.steps.combine.weighted import Average
from m5lgb.steps.forecast import Forecast
from m5lgb.ui.tables import Table, number
from m5lgb.ui.terminal import show

log = logging.getLogger(__name__)


class BlendJob(Job):
    runs: tuple[RunName, ...] = Field(min_length=2)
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


def run(job: BlendJob, listener: Listener) -> Run:
    """Return the blend. Fitted weights and choices for a fold come from the folds before it."""
    runs = [open_with_folds(reference, job.tracking) for reference in job.runs]
    first, members = common_sales(runs), dict(zip(member_names(runs), runs, strict=True))
    job, origins = job.replace(data=runs[0].config.get("data") or {}), runs[0].origins
    identity = job.model_dump(mode="json", include={"runs", "method", "weights"})
    sales = first.sharded if first.sharded and are_sharded_alike(runs) else first.panel
    gap, horizon = min(run.cv.gap for run in runs), first.outline.horizon
    losses: list[list[Loss]] = []  # by fold
    with job.recording(
        f"{job.method} blend of {' + '.join(members)}", sales, identity
    ) as recording:
        used = {}
        recording.run.update(gap=gap)
        for done, origin in enumerate([*origins, None]):
            listener.stage(
                f"Blending origin {origin or recording.panel.periods}", done, len(origins) + 1
            )
            # Where folds overlap, a later one must not learn from its own periods.
            ended = sum(origin is None or at + horizon <= origin - gap for at in origins)
            mix = _mix(job, members, ended, losses)
            used[str(origin or "final")] = (
                mix.plain() if isinstance(mix, Choices) else mix.named(members)
            )
            with recording.timing("blend"):
                scores = _record(mix, members, origin, recording)
            if origin and scores:
                listener.scored(f"From {scores['date']}", scores)
            if origin and job.method == "fitted":
                losses.append(list(_losses(runs, first, origin)))
        _warn_of(mix, runs)
        with recording.timing("drivers"):
            explain_blend(recording.run, runs, _series_weights(mix, members))
        recording.conclude(_fitted(mix, members))
        recording.run.update(**{"choices" if isinstance(mix, Choices) else "weights": used})
    Tracker(job.tracking).record(recording.run, "blend")
    return recording.run


@dataclass(frozen=True)
class _Weights:
    method: Average
    mean: Sequence[float]
    quantiles: Sequence[float]

    def applied(self, hierarchy: Hierarchy, forecasts: Mapping[str, Forecast]) -> Forecast:
        return averaged(hierarchy, list(forecasts.values()), self.method, self.mean, self.quantiles)

    def named(self, names: Iterable[str]) -> dict[str, dict[str, float]]:
        return {
            kind: dict(zip(names, vars(self)[kind], strict=True)) for kind in ("mean", "quantiles")
        }


def _mix(
    job: BlendJob, members: dict[str, Run], folds: int, losses: Sequence[list[Loss]]
) -> _Weights | Choices:
    if job.method == "best_by_level":
        return best_by_level({name: run.scores["folds"] for name, run in members.items()}, folds)
    by_kind: tuple[list[Loss], list[Loss]] = ([], [])
    for loss in chain.from_iterable(losses[:folds]):
        by_kind[isinstance(loss, PinballLoss)].append(loss)
    weights = (job.weights or _fitted_weights(loss, len(members)) for loss in by_kind)
    return _Weights(job.average, *weights)


def _fitted_weights(losses: Sequence[Loss], members: int) -> list[float]:
    """Return the weights with the least loss, which are equal if there is no fold to learn from."""
    weights = fit_weights(losses, np.full(members, 1 / members))
    return list((weights.round(6) if losses else weights).tolist())


def _series_weights(mix: _Weights | Choices, names: Iterable[str]) -> Sequence[float]:
    return [name == mix.mean[-1] for name in names] if isinstance(mix, Choices) else mix.mean


def _record(
    mix: _Weights | Choices, members: dict[str, Run], origin: int | None, recording: Recording
) -> Scores | None:
    sales, tables = (
        recording.sales,
        {n: run.forecast_path(origin).absolute() for n, run in members.items()},
    )
    origin = origin or recording.panel.periods
    if isinstance(sales, ShardedPanel):
        survey, _ = surveyed(sales, origin, work := Work(InTurn(1)))
        return recording.add_shards(_Blending(mix, tables, survey), work)
    forecasts = {name: forecast_table.read(table, sales) for name, table in tables.items()}
    return recording.add_panel(
        Window(sales, origin, gap=recording.run.cv.gap * (origin < sales.periods)),
        Outputs(mix.applied(sales.hierarchy, forecasts)),
    )


@dataclass(frozen=True, eq=False)
class _Blending:
    mix: _Weights | Choices
    tables: dict[str, Path]
    survey: Survey

    def shards(self, shard: Shard, history: Panel, threads: int) -> Outputs:
        items, levels, mix = item_levels(history), history.choose_levels("items"), self.mix
        files = {name: shard_file(table, shard.path.name) for name, table in self.tables.items()}
        forecasts = {name: forecast_table.read(file, items) for name, file in files.items()}
        mix = mix.of_levels(levels) if isinstance(mix, Choices) else mix
        return Outputs(mix.applied(items.hierarchy, forecasts))

    def of_sums(self, added: dict[str, Forecast], final: Forecast) -> Outputs:
        sums, files = self.survey.sums, {n: shard_file(t, SUMS) for n, t in self.tables.items()}
        forecasts = {n: forecast_table.with_groups(file, sums, final) for n, file in files.items()}
        return Outputs(self.mix.applied(sums.hierarchy, forecasts))


def _losses(runs: Sequence[Run], first: Run, origin: int) -> Iterator[Loss]:
    for panel, forecasts, _ in aligned(runs, first):
        window, members = Window(panel, origin), forecasts(origin)
        share = 1.0 if panel.keys != first.outline.keys else len(panel) / len(first.outline)
        for make in (wrmsse_loss, wspl_loss)[: 1 + all(one.probabilities for one in members)]:
            loss = make(window, members)
            yield replace(loss, weights=loss.weights * share)


def _warn_of(mix: _Weights | Choices, runs: Sequence[Run]) -> None:
    if isinstance(mix, Choices):
        if len(set(mix.mean)) > 1:
            log.warning("The levels' means come from different runs, so they do not add up.")
    elif len({"q0." in " ".join(run.scan_forecast().collect_schema()) for run in runs}) > 1:
        log.info("Not every run has quantiles, so the blend has none.")


def _fitted(mix: _Weights | Choices, runs: dict[str, Run]) -> Fitted | None:
    """Return the members' saved models as one, so that `predict` works on the blend."""
    if not all(run.has_model for run in runs.values()):
        return None
    members = {name: run.fitted.recipe for name, run in runs.items()}
    if isinstance(mix, Choices):
        model: Combiner = ChosenByLevel(members=members, choices=mix)
    else:
        weights, quantile_weights = mix.named(runs).values()
        model = Blend(
            members=members, method=mix.method, weights=weights, quantile_weights=quantile_weights
        )
    return combined(model, {name: run.fitted for name, run in runs.items()})


def summarize(job: BlendJob, blended: Run) -> None:
    announce(blended, job.tracking)
    runs = [find_run(reference, job.tracking.uri) for reference in job.runs]
    names = member_names(runs)
    if "choices" in blended.manifest:
        chosen, title = blended.manifest["choices"]["final"]["mean"], "Levels"
        shares = [
            ", ".join(str(n) for n, choice in enumerate(chosen, 1) if choice == name)
            for name in names
        ]
    else:
        weights, title = blended.manifest["weights"]["final"]["mean"], "Weight"
        shares = [f"{weight / sum(weights.values()):.3f}" for weight in weights.values()]
    rows = (
        [name, share, *(number(run.scores[metric]) for metric in METRICS)]
        for name, share, run in zip([*names, "Blend"], [*shares, ""], [*runs, blended], strict=True)
    )
    show(Table("Members", ["", title, *map(str.upper, METRICS)], list(rows)))

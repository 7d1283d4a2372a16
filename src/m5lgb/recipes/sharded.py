"""The runner over shards. docs/scaling.md explains the passes.

It learns from a sample of items and the cells' sums. Each shard then runs the steps of series, and
before each join the shards add up what it needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from m5lgb.data import cells, storage
from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel
from m5lgb.data.storage import Tree
from m5lgb.data.switches import Switch, column_drivers, switches
from m5lgb.engines.blas import one_blas_thread
from m5lgb.engines.heap import give_back
from m5lgb.engines.local import InTurn, LocalEngine
from m5lgb.engines.work import Work
from m5lgb.models.base import Combiner, Forecaster
from m5lgb.models.combine.reconcile import Reconcile, established, stopped_units
from m5lgb.models.forecast import Forecast
from m5lgb.models.prepare.calendar.step import Calendar
from m5lgb.models.prepare.screening.screen import Findings, Screen
from m5lgb.models.prepare.screening.summary import closure_findings
from m5lgb.recipes.explaining import group_effects, series_calendar
from m5lgb.recipes.graph import Step, steps_of
from m5lgb.recipes.outputs import Outputs, first_screen
from m5lgb.recipes.plan import Plan
from m5lgb.recipes.runner import Runner
from m5lgb.recipes.surveying import SAMPLE_CELLS, batches, surveyed


@dataclass(frozen=True, eq=False)
class Explanation:
    """What every shard is told, so that all split their forecasts alike."""

    drivers: dict[str, str]  # of the known columns
    offers: list[Switch]
    named: dict[str, Floats]  # the cells' effects

    @classmethod
    def of(cls, runner: Runner) -> Self | None:
        if (step := series_calendar(runner)) is None:
            return None
        drivers = column_drivers(runner.sales)
        offers = list(switches(runner.sales, drivers))
        return cls(drivers, offers, group_effects(runner, step, drivers))


class ShardedRunner:
    """At one origin.

    `folder` is for what the passes leave to each other, and every worker sees it.
    """

    def __init__(
        self,
        recipe: Forecaster,
        sales: ShardedPanel,
        origin: int,
        work: Work,
        folder: Path,
        states: dict[str, Tree] | None = None,
        sample_cells: int | None = None,
    ) -> None:
        recipe.require_extras()
        self._steps, self.sales = steps_of(recipe), sales
        states, local = dict(states or {}), replace(work, engine=LocalEngine())
        preparing = [
            (step.action, states.get(step.name) or _unlearned(step.action, sales.like))
            for step in self._steps
            if isinstance(step.action, Screen | Calendar) and step.scope == "series"
        ]
        self.survey, sample = surveyed(sales, origin, work, preparing, sample_cells or SAMPLE_CELLS)
        runner = Runner(self._steps, sample, local, states, survey=self.survey)
        del sample
        runner.forget_unscreened()
        give_back()
        with one_blas_thread():
            self._take_over(runner)
        runner.forget()
        del runner
        give_back()
        briefing = _Briefing(folder / "briefing", {"states": self.states, "shared": self._shared})
        self.shards = ShardRunner(recipe, origin, folder, briefing)

    def _take_over(self, runner: Runner) -> None:
        """All that needs the sample, so that it can be freed before the shards are read again."""
        self.states, self._shared = runner.fit(), runner.shared
        self._sums: dict[Step, Panel] = {}
        self._of_groups: dict[Step, Forecast] = {}
        for step in runner.active():
            if not isinstance(step.action, Forecaster):
                if step.scope == "series":
                    runner.share(step)
            elif step.scope == "groups":
                self._of_groups[step] = runner.output(step)
            elif survey := runner.survey_of(step.history):
                self._sums[step] = survey.sums
        self._seconds = runner.seconds
        is_final = runner.sales.periods == self.sales.like.periods
        self.explanation = Explanation.of(runner) if is_final else None

    def join(self, work: Work) -> None:
        """A pass for each step that needs the sums of all shards' forecasts."""
        tasks = batches(self.sales)
        for step in (step for step in self._steps if step.scope == "join"):
            assert isinstance(step.action, Reconcile)
            summing = partial(self.shards.summed, step.inputs["base"].name, self.survey.sums.series)
            key = (str(self.shards.folder.name), step.name)
            shares = work.each(
                "Forecasting shards",
                key,
                len(tasks),
                lambda n, task=summing: partial(task, tasks[n]),  # type: ignore[misc]
            )
            added, guide = cells.added(shares), self._of_groups[step.inputs["guide"]]
            state, sums = self.states[step.name], self._sums[step]
            ratios = step.action.ratios(state, sums, added["mean"], added["stopped"], guide)
            joined = {step.name: {"cells": self.survey.sums.series, "ratios": ratios}}
            self.shards = replace(self.shards, joined=self.shards.joined | joined)

    def of_sums(self, added: dict[str, Forecast], final: Forecast) -> Outputs:
        """The groups' forecasts. Means are the shards' `added` up, and quantiles the steps' own."""
        forecasts = dict(self._of_groups)
        for step, sums in self._sums.items():
            forecast = added[step.name]
            if isinstance(step.action, Combiner) and forecast.quantiles is not None:
                inputs = {
                    role: forecasts[one]
                    for role, one in step.used_inputs.items()
                    if one in forecasts
                }
                combined = step.action.combine(self.states[step.name], sums, inputs)
                forecast = combined.with_bottom(sums.hierarchy, forecast.mean[-len(sums) :])
            forecasts[step] = forecast.when_open(sums)
        outputs, findings = (
            Outputs.by_step(forecasts[self._steps[-1]], forecasts, self.survey.sums),
            [],
        )
        if screen := first_screen(self._steps):
            told = self._shared[screen.name]
            findings = closure_findings(self.survey.sums, Findings(told["stores"], told["closed"]))
        return replace(outputs, seconds=self._seconds, findings=findings)


def _unlearned(action: Screen | Calendar, like: Panel) -> Tree:
    return action.learn(like, None, Work()) if isinstance(action, Screen) else {}


@dataclass(frozen=True, eq=False)
class _Briefing:
    """The states, and what is shared.

    A cluster's worker reads it from disk, once for all its shards.
    """

    path: Path
    tree: Tree

    def __reduce__(self) -> tuple[Any, ...]:
        if not (self.path / storage.INDEX).is_file():
            storage.save(self.tree, self.path)
        return _stored_briefing, (self.path,)


@lru_cache(1)
def _stored_briefing(path: Path) -> _Briefing:
    return _Briefing(path, storage.load(path))


@dataclass(frozen=True, eq=False)
class ShardRunner:
    """What a worker does with a shard.

    Each pass begins with the forecasts that the last one left.
    """

    recipe: Forecaster
    origin: int
    folder: Path
    briefing: _Briefing
    joined: dict[str, Tree] = field(default_factory=dict)
    plan: "ShardRunner | None" = None  # of a what-if, which has the same past sales

    def __call__(self, shard: Shard, history: Panel, threads: int) -> Outputs:
        runner = self.runner(shard, history, threads)
        return Outputs.of(runner, explained=self.origin == shard.like.periods).of_items(history)

    def summed(self, name: str, by_cell: Any, shards: Sequence[Shard], threads: int) -> Tree:
        def of_shard(shard: Shard) -> dict[str, Floats]:
            runner = self.runner(shard, shard.load().cut(self.origin, copy=False), threads)
            forecast = runner.output(next(step for step in runner.steps if step.name == name))
            kept = {step.name: vars(one) for step, one in runner.forecasts().items()}
            storage.save({"forecasts": kept, "seconds": runner.seconds}, self._kept(shard, 0))
            if not (self.plan or self.joined):
                storage.save(runner.as_plan().to_tree(), self._plan(shard))
            matrix = cells.cell_matrix(by_cell, runner.sales.series)
            means, stopped = established(runner.sales, forecast), stopped_units(runner.sales)
            return {"mean": np.asarray(matrix @ means), "stopped": np.asarray(matrix @ stopped)}

        return cells.added(map(of_shard, shards))

    def runner(self, shard: Shard, history: Panel, threads: int) -> Runner:
        told, sales = self.briefing.tree, replace(history, complete_levels="items")
        sales = sales.known_as("a shard")  # which spares hashing its sales at each pass
        shared, work = told["shared"] | self.joined, Work(InTurn(threads))
        runner = Runner(steps_of(self.recipe), sales, work, dict(told["states"]), shared=shared)
        if (finder := self.plan or self).joined:
            runner.plan = Plan.from_tree(storage.load(finder._plan(shard)))
        if self.joined:
            kept = storage.load(self._kept(shard, 1))
            runner.seconds.update(kept["seconds"])
            for name, one in kept["forecasts"].items():
                runner.outputs[name] = Forecast(
                    one["mean"], one["quantiles"], tuple(one["probabilities"])
                )
        return runner

    def _kept(self, shard: Shard, passes_ago: int) -> Path:
        return self.folder / f"{shard.path.name} after {len(self.joined) - passes_ago}"

    def _plan(self, shard: Shard) -> Path:
        return self.folder / f"{shard.path.name} plan"

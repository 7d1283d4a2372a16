"""A recipe over shards, at one origin. docs/scaling.md explains the passes.

It learns from a sample of items and the cells' sums. Each shard then runs the steps of series, and
before each reconciliation the shards add up what it needs.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from m5lgb.data import cells
from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import Floats
from m5lgb.data.inheritance import with_moved_histories
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import Tree
from m5lgb.data.survey import Survey
from m5lgb.data.switches import Switch, column_drivers, promotion_columns, switches, without_plans
from m5lgb.execution.blas import one_blas_thread
from m5lgb.execution.heap import trim_heap
from m5lgb.execution.local import InTurn, LocalEngine
from m5lgb.execution.work import Work
from m5lgb.pipeline import loop
from m5lgb.pipeline.explaining import group_effects, series_calendar
from m5lgb.pipeline.fitting import Forecasting, begin
from m5lgb.pipeline.graph import SALES, Node, Summing
from m5lgb.pipeline.loop import Origin
from m5lgb.pipeline.outputs import Outputs, first_screen
from m5lgb.pipeline.recipe import Recipe
from m5lgb.pipeline.shard_runner import Briefing, ShardRunner
from m5lgb.pipeline.surveying import SAMPLE_CELLS, batches, surveyed
from m5lgb.pipeline.unplanned import forecasts_under, keeps_lifts
from m5lgb.steps.base import Combiner, Forecaster, Preparation
from m5lgb.steps.combine.reconcile import Reconcile
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.screening.screen import Findings, Screen
from m5lgb.steps.prepare.screening.summary import closure_findings
from m5lgb.steps.prepared import Prepared


def why_not_shardable(recipe: Recipe) -> str | None:
    """Return why a recipe needs all series at once, if it does, with what to do instead."""

    def reasons() -> Iterator[str | None]:
        for node in recipe.graph.nodes.values():
            if isinstance(node.step, Screen) and any(
                isinstance(n.step, Screen) for n in node.lineage
            ):
                yield "it screens the sales twice"
            if not node.sums and not isinstance(node.step, Summing):
                yield node.step.why_not_shardable()

    reason = next(filter(None, reasons()), None)
    return reason and f"This recipe cannot be sharded: {reason}. +experiment=best and quick can."


@dataclass(frozen=True, eq=False)
class Explanation:
    """What every shard is told, so that all split their forecasts alike."""

    drivers: dict[str, str]  # of the known columns
    offers: list[Switch]
    named: dict[str, Floats]  # the cells' effects


class ShardedRunner:
    """The passes over all shards. They leave files for each other in a folder that workers see."""

    def __init__(
        self,
        recipe: Recipe,
        sales: ShardedPanel,
        origin: int,
        work: Work,
        folder: Path,
        states: dict[str, Tree] | None = None,
        sample_cells: int | None = None,
    ) -> None:
        recipe.require_extras()
        self.sales, self._graph, self._origin, self._work = sales, recipe.graph, origin, work
        self.states, self._shared = dict(states or {}), dict[str, Tree]()
        self._preparing = [
            node
            for node in self._graph.needed([self._graph.last.name], self.states)
            if isinstance(node.step, Preparation) and not node.sums
        ]
        survey, sample = self._surveyed((), sample_cells or SAMPLE_CELLS)
        self._surveys = {SALES: survey}  # by the name of the history
        on_sample = begin(recipe, sample, replace(work, engine=LocalEngine()))
        on_sample.origin.states, on_sample.origin.shared = self.states, self._shared
        del sample
        with one_blas_thread():
            self._prepare(on_sample)
            self._fit(on_sample)
        del on_sample  # before the shards are read again
        trim_heap()
        briefing = Briefing(folder / "briefing", {"states": self.states, "shared": self._shared})
        self.shards = ShardRunner(recipe, origin, folder, briefing)

    @cached_property
    def survey(self) -> Survey:
        """The sums as they were sold, for scores and charts. The steps see moved histories."""
        if self.sales.like.successors:
            return surveyed(self.sales, self._origin, self._work)[0]
        return self._surveys[SALES]

    def _surveyed(self, lineage: Sequence[Node], sample_cells: int = 0) -> tuple[Survey, Panel]:
        """Return the sums and a sample of the shards, once these steps have prepared them."""
        steps = [(n.step, self.states[n.name], self._shared.get(n.name)) for n in lineage]
        later = [(n.step, self.states.get(n.name, {})) for n in self._preparing if n not in lineage]
        prepare = partial(_prepared, steps)
        return surveyed(self.sales, self._origin, self._work, later, sample_cells, prepare)

    def _prepare(self, on_sample: Forecasting) -> None:
        """Fit and run the preparing steps, each with the survey of the history that it is given."""
        origin = on_sample.origin
        users = Counter(node.history for node in self._graph.nodes.values())
        for node in self._preparing:
            step, history, survey = node.step, origin.history(node), self._surveys[node.history]
            assert isinstance(step, Preparation)
            if isinstance(step, Summing):
                levels = step.sums.levels_in(history)
                if levels and set(levels) <= set(history.choose_levels("groups")):
                    self.states[node.name] = {}
                    origin.outputs[node.name] = Prepared(
                        at_levels(survey.sums, levels, survey.sizes)
                    )
                continue
            with loop.timing(node, origin, history):
                if node.name not in self.states:
                    self.states[node.name] = step.learn(history, survey, origin.work)
                state = self.states[node.name]
                if shared := step.share(state, history, survey, origin.work):
                    self._shared[node.name] = shared
            if node.name not in users:
                continue
            loop.run([node], origin)
            after = step.survey_after(state, survey, shared)
            self._surveys[node.name] = after or self._surveyed([*node.lineage, node])[0]
            if node.history == SALES and users[SALES] == 1:
                # Every other step has the prepared sample, so the one that was read can go.
                origin.outputs[SALES] = origin.outputs[node.name]
                on_sample.history = on_sample.sales

    def _fit(self, on_sample: Forecasting) -> None:
        """Fit the other steps, forecast the groups, and take all else that needs the sample."""
        origin = on_sample.origin

        def history_for(node: Node) -> Panel:
            is_of_groups = isinstance(node.step, Combiner) and node.step.learns_from_groups
            return self._sums_for(node) if is_of_groups and not node.sums else origin.history(node)

        on_sample.fit(lambda node: bool(node.sums), history_for, overlaps=False)
        self.states, self._seconds = on_sample.fitted.state, origin.seconds
        forecasters = [node for node in on_sample.steps if isinstance(node.step, Forecaster)]
        self._of_series = [node for node in forecasters if not node.sums]
        self._of_groups = {
            node.name: origin.outputs[node.name] for node in forecasters if node.sums
        }
        self._promotions = promotion_columns(on_sample.sales)
        self._guides = {
            node.name: self._guide(node, origin)
            for node in self._of_series
            if isinstance(node.step, Reconcile) and "guide" in node.inputs
        }
        self.explanation = None
        if self._origin == self.sales.like.periods and (calendar := series_calendar(on_sample)):
            drivers = column_drivers(on_sample.sales)
            named = group_effects(on_sample, calendar, self._surveys[calendar.history], drivers)
            self.explanation = Explanation(drivers, list(switches(on_sample.sales, drivers)), named)
        on_sample.forget()

    def _guide(self, node: Node, origin: Origin) -> Forecast:
        """Return the forecast of the groups that a reconciliation compares the shards' with."""
        edge = node.inputs["guide"]
        sums = origin.outputs[edge.history].history
        sums = without_plans(sums, self._promotions) if keeps_lifts(node) else sums
        return forecasts_under(sums, edge.history, [edge.name], origin)[0]

    def _sums_for(self, node: Node) -> Panel:
        return self._surveys[node.history].sums

    def join(self, work: Work) -> None:
        """Make a pass for each reconciliation, which needs the sums of all shards' forecasts."""
        tasks, by_cell = batches(self.sales), self._surveys[SALES].sums.series
        for name, guide in self._guides.items():
            node = self._graph.nodes[name]
            assert isinstance(node.step, Reconcile)
            summing = partial(self.shards.summed, name, by_cell, self._promotions)
            key = (str(self.shards.folder.name), node.name)
            shares = work.each(
                "Forecasting shards",
                key,
                len(tasks),
                lambda n, task=summing: partial(task, tasks[n]),  # type: ignore[misc]
            )
            added, state, sums = cells.added(shares), self.states[name], self._sums_for(node)
            ratios = node.step.ratios(state, sums, added["mean"], added["stopped"], guide)
            joined = {node.name: {"cells": by_cell, "ratios": ratios}}
            self.shards = replace(self.shards, joined=self.shards.joined | joined)

    def of_sums(self, added: dict[str, Forecast], final: Forecast) -> Outputs:
        """Return the groups' forecasts: the shards' means `added` up, and the steps' quantiles."""
        forecasts = dict(self._of_groups)
        for node in self._of_series:
            forecast, sums = added[node.name], self._sums_for(node)
            if (
                isinstance(node.step, Combiner)
                and forecast.quantiles is not None
                and not _is_transformed_back(node)
            ):
                used = node.sources(state := self.states[node.name])
                edges = (
                    (role, edge.name) for role, edge in node.inputs.items() if edge.name in used
                )
                inputs = {role: forecasts[name] for role, name in edges if name in forecasts}
                combined = node.step.combine(state, sums, inputs)
                forecast = combined.with_bottom(sums.hierarchy, forecast.mean[-len(sums) :])
            forecasts[node.name] = forecast.when_open(sums)
        graph, sums, findings = self._graph, self._surveys[SALES].sums, []
        by_step = {graph.nodes[name]: forecast for name, forecast in forecasts.items()}
        if screen := first_screen(graph):
            told = self._shared[screen.name]
            findings = closure_findings(sums, Findings(told["stores"], told["closed"]))
        outputs = Outputs.by_step(forecasts[graph.last.name], by_step, sums)
        return replace(outputs, seconds=self._seconds, findings=findings)


def _prepared(steps: Sequence[tuple[Any, Tree, Tree | None]], shard: Panel) -> Panel:
    """Return a shard's history after these steps, each with its state and what it is told."""
    history = with_moved_histories(shard)
    for step, state, shared in steps:
        prepared = step.prepare(state, history, shared, Work(InTurn(1)))
        history = prepared.history if prepared else history
    return history


def _is_transformed_back(node: Node) -> bool:
    """Return whether a step's forecast is changed back from a history that it asked for."""
    return any(n.name in node.restores and not isinstance(n.step, Screen) for n in node.lineage)

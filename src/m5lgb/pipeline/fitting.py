"""Fitting a recipe to one history, and forecasting with what it learned."""

from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from m5lgb.data.inheritance import with_copied_histories, with_moved_histories
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.succession import Link
from m5lgb.execution.work import Work
from m5lgb.pipeline import loop
from m5lgb.pipeline.graph import SALES, Graph, Node
from m5lgb.pipeline.handover import handed_over, with_likes
from m5lgb.pipeline.loop import Origin
from m5lgb.pipeline.overlap import learners_ahead
from m5lgb.pipeline.recipe import Recipe, as_recipe
from m5lgb.pipeline.replay import fit_combiners
from m5lgb.pipeline.unplanned import keeps_lifts, unplanned_ratios
from m5lgb.steps.base import Forecaster
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepared import Prepared


@dataclass(frozen=True, eq=False)
class Fitted:
    """A recipe with what each of its steps learned, by name."""

    recipe: Recipe
    state: dict[str, Tree] = field(repr=False)


def fit(recipe: Recipe | Forecaster, history: Panel, work: Work | None = None) -> Fitted:
    """Return the recipe with what each step learns from a panel cut at the origin."""
    result = begin(recipe, history, work)
    result.fit(forecasts=lambda _: False)
    return result.fitted


def predict(fitted: Fitted, history: Panel, work: Work | None = None) -> Forecast:
    """Return the forecast of the periods after a history, which may be newer than the fit's."""
    return begin(fitted.recipe, history, work, fitted.state).forecast(keep=[SALES])


def fit_predict(recipe: Recipe | Forecaster, history: Panel, work: Work | None = None) -> Forecast:
    """Return the forecast of a recipe that learns from this very history."""
    return begin(recipe, history, work).forecast(keep=[SALES])


def begin(
    recipe: Recipe | Forecaster,
    history: Panel,
    work: Work | None = None,
    states: Mapping[str, Tree] | None = None,
) -> "Forecasting":
    """Return a recipe at the end of a history, with any states that it has. Nothing has run."""
    whole: Recipe = as_recipe(recipe)
    whole.require_extras()
    history = history.cut()
    outputs = {SALES: Prepared(with_moved_histories(history))}
    return Forecasting(
        whole, history, Origin(whole.graph, work or Work(), outputs, dict(states or {}))
    )


@dataclass(eq=False)
class Forecasting:
    """A recipe at one origin, which calls the loop for what is asked of it.

    The steps see the old items' histories under their successors' names, and the forecasts that
    come from here are of the items as they are sold.
    """

    recipe: Recipe
    history: Panel  # as it was sold
    origin: Origin

    @property
    def graph(self) -> Graph:
        return self.origin.graph

    @property
    def sales(self) -> Panel:
        """The history as the steps see it."""
        prepared: Prepared = self.origin.outputs[SALES]
        return prepared.history

    @property
    def steps(self) -> list[Node]:
        """The steps that the forecast needs, now that the combining ones have chosen."""
        states = self.origin.states
        return [n for n in self.graph.needed([self.graph.last.name], states) if n.name in states]

    @property
    def fitted(self) -> Fitted:
        return Fitted(
            self.recipe, {node.name: self.origin.states[node.name] for node in self.steps}
        )

    def fit(
        self,
        forecasts: Callable[[Node], bool] = lambda _: True,
        history_for: Callable[[Node], Panel] | None = None,
        overlaps: bool = True,
    ) -> None:
        """Fit every step that has no state, and run those whose `forecasts` are wanted.

        With `overlaps`, learners fit beside the replay, which saves time and costs memory.
        """
        origin, last = self.origin, [self.graph.last.name]
        nodes = self.graph.needed(last, origin.states, origin.outputs)
        unwanted = [n.name for n in nodes if isinstance(n.step, Forecaster) and not forecasts(n)]
        with learners_ahead(last, origin, unwanted) if overlaps else nullcontext():
            fit_combiners(last, origin, self.recipe.replay, history_for)
        self._run(self.graph.needed(last, origin.states, origin.outputs), only_fit=unwanted)

    def forecast(self, node: Node | None = None, keep: Collection[str] | None = None) -> Forecast:
        """Return the recipe's forecast, or one step's. By default all other outputs are kept."""
        node = node or self.graph.last
        forecast: Forecast = self.output(node, keep)
        if not self.history.successors or node.sums:
            return forecast
        copied, likes = self._on_copied_histories
        if likes:
            forecast = with_likes(forecast, copied.output(node), self.sales, likes)
        return handed_over(forecast, self.history)

    def forecasts(self) -> dict[Node, Forecast]:
        """Return the forecast of every step that has made one, in order."""
        outputs = self.origin.outputs
        made = (n for n in self.graph.nodes.values() if isinstance(outputs.get(n.name), Forecast))
        return {node: self.forecast(node) for node in made}

    def output(self, node: Node, keep: Collection[str] | None = None) -> Any:
        """Return a step's output, after running all that it still needs."""
        origin = self.origin
        fit_combiners([node.name], origin, self.recipe.replay)
        self._run(self.graph.needed([node.name], origin.states, origin.outputs), keep=keep)
        return origin.outputs[node.name]

    def _run(
        self, nodes: list[Node], only_fit: Collection[str] = (), keep: Collection[str] | None = None
    ) -> None:
        """Run the loop, and pause it for the ratios of each reconciliation that keeps lifts."""
        origin, start = self.origin, 0
        for place, node in enumerate(nodes):
            if keeps_lifts(node) and node.name not in (*only_fit, *origin.shared):
                loop.run(nodes[start:place], origin, only_fit)
                if origin.outputs[node.history] and (told := unplanned_ratios(node, origin)):
                    origin.shared = {**origin.shared, node.name: told}
                start = place
        loop.run(nodes[start:], origin, only_fit, keep)
        if keep is not None and start:  # what the pause needed is spent now
            for name in {node.name for node in nodes[:start]} - set(keep):
                origin.outputs.pop(name, None)

    def forget(self) -> None:
        """Free the outputs, which take several times the room of the sales."""
        self.origin.outputs = {SALES: self.origin.outputs[SALES]}
        vars(self).pop("_on_copied_histories", None)
        self.sales.forget_derived()  # among which are the screened sales

    @cached_property
    def _on_copied_histories(self) -> tuple["Forecasting", list[Link]]:
        """The recipe on histories that young items have copied. Nothing is learned from those."""
        copied, likes = with_copied_histories(self.history, self.sales)
        absent = {name: None for name, output in self.origin.outputs.items() if output is None}
        outputs = {SALES: Prepared(copied), **absent}  # a shard has no sums, whatever its history
        origin = replace(self.origin, graph=self.recipe.graph, outputs=outputs)
        return Forecasting(self.recipe, copied, origin), likes

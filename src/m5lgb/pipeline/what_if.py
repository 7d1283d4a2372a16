"""What-ifs: the same past with another future. They reuse what still holds of the forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from m5lgb.data.arrays import Ints
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel
from m5lgb.data.shards import item_keys
from m5lgb.data.storage import Tree, digest
from m5lgb.pipeline.graph import Graph, Node
from m5lgb.pipeline.loop import Origin, given_to
from m5lgb.steps.base import Given, Learner, Step
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.calendar.seasonal import Seasonal
from m5lgb.steps.prepare.calendar.step import Calendar


@dataclass(frozen=True, eq=False)
class LearnerForecast:
    """A learner's forecast of the series, and a hash of each one's future as the learner saw it."""

    forecast: Forecast
    futures: Ints

    @classmethod
    def from_forecast(cls, forecast: Forecast, history: Panel) -> Self:
        return cls(forecast.of_nodes(np.arange(-len(history), 0)), _futures(history))

    def outdated(self, history: Panel) -> Ints:
        """Return the series of every item that has another future anywhere."""
        items = group_index(history.series, item_keys(history))
        return np.flatnonzero(np.isin(items, items[_futures(history) != self.futures]))

    def renewed(self, history: Panel, rows: Ints, fresh: Forecast | None) -> Forecast:
        """Return the forecast with `fresh` values in those rows."""
        old, mean = self.forecast, self.forecast.mean.copy()
        if fresh:
            mean[rows] = fresh.mean[-len(rows) :]
        forecast = Forecast.from_bottom(history.hierarchy, mean)
        if old.quantiles is None:
            return forecast
        quantiles = old.quantiles.copy()
        if fresh and fresh.quantiles is not None:
            quantiles[rows] = fresh.quantiles[-len(rows) :]
        return forecast.with_quantiles(history.hierarchy.aggregate(quantiles), old.probabilities)


@dataclass(frozen=True, eq=False)
class Baseline:
    """What a forecast leaves to its what-ifs, by the name of the step."""

    patterns: Mapping[str, Sequence[Grid]]  # the calendars', which follow from past sales alone
    learners: Mapping[str, LearnerForecast]

    @classmethod
    def left_by(cls, origin: Origin) -> Self:
        """Return what the steps have given. Learners of sums are cheap, and run again."""
        patterns, learners = {}, {}
        for node in origin.graph.nodes.values():
            output = origin.outputs.get(node.name)
            if isinstance(output, Seasonal):
                patterns[node.name] = output.patterns
            elif output is not None and _is_separable(node, origin):
                learners[node.name] = LearnerForecast.from_forecast(
                    output, given_to(node, origin).with_factors
                )
        return cls(patterns, learners)

    def graph_for_what_if(self, graph: Graph) -> Graph:
        """Return the graph with steps that work out only what another future changes."""
        nodes = dict(graph.nodes)
        for name, earlier in [*self.patterns.items(), *self.learners.items()]:
            if isinstance(nodes[name].step, _Again):  # in a what-if of a what-if
                continue
            again = _CalendarAgain if name in self.patterns else _LearnerAgain
            step = again.model_construct(
                kind=nodes[name].step.kind, step=nodes[name].step, earlier=earlier
            )
            nodes[name] = replace(nodes[name], step=step)
        return Graph(nodes)

    def to_tree(self) -> Tree:
        return {
            "patterns": {name: list(map(vars, grids)) for name, grids in self.patterns.items()},
            "learners": {n: [vars(p.forecast), p.futures] for n, p in self.learners.items()},
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(
            {name: [Grid(**one) for one in grids] for name, grids in tree["patterns"].items()},
            {
                n: LearnerForecast(Forecast(**one), futures)
                for n, (one, futures) in tree["learners"].items()
            },
        )


def _is_separable(node: Node, origin: Origin) -> bool:
    step = node.step
    is_learner = isinstance(step, Learner) and step.is_item_separable(origin.states[node.name])
    return is_learner and not (node.restores or node.sums)


class _Again(Step):
    """A step with what it gave for another future. It has its state already."""

    step: Any
    earlier: Any

    def fit(self, given: Given) -> Tree:
        raise AssertionError("A what-if learns nothing.")


class _CalendarAgain(_Again):
    def run(self, state: Tree, given: Given) -> Seasonal:
        calendar: Calendar = self.step
        return calendar.prepare(state, given.history, given.shared, given.work, self.earlier)


class _LearnerAgain(_Again):
    def run(self, state: Tree, given: Given) -> Forecast:
        learner: Learner = self.step
        earlier: LearnerForecast = self.earlier
        history = given.with_factors
        # A new series is forecast from its like, whatever their item.
        if history.new.any() or len(rows := earlier.outdated(history)) == len(history):
            return learner.run(state, given)
        fresh = None
        if len(rows):
            some = history.take(rows).known_as(digest(history.fingerprint, rows))
            calendar = given.calendar.for_series(some) if given.calendar else None
            fresh = learner.run(state, Given(some, given.work, calendar))
        return earlier.renewed(history, rows, fresh).when_open(given.history)


def _futures(history: Panel) -> Ints:
    """Return a hash of each series' future. Factors count, for its neighbours' offers."""
    grids = [history.prices, history.closed, *history.known.values()]
    columns = [grid.dense(history.periods) for grid in grids if grid]
    if history.factors:
        columns.append(history.factors.product(slice(None), slice(history.periods, None)))
    values = np.hstack([np.empty((len(history), 0)), *columns], dtype=np.float32).view(np.uint32)
    odd = np.random.default_rng(0).integers(2**62, size=values.shape[1]) * 2 + 1
    return np.asarray(values @ odd)

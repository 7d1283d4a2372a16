"""The one loop, which runs a recipe's steps at one origin."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.execution.heap import trim_heap
from m5lgb.execution.own_code import OwnCode
from m5lgb.execution.work import Work
from m5lgb.pipeline.graph import Graph, Node
from m5lgb.steps.base import Given
from m5lgb.steps.prepared import Prepared

_MANY_CELLS = 20_000_000  # from here on, what a step has freed is worth returning to the system


@dataclass(eq=False)
class Origin:
    """What is known at one origin. Each mapping is by the name of a step."""

    graph: Graph
    work: Work
    # A `Prepared` history, a `Forecast`, or None from a step on sums that these sales lack.
    outputs: dict[str, Any]
    states: dict[str, Tree] = field(default_factory=dict)
    shared: Mapping[str, Tree] = field(default_factory=dict)  # what a shard is told of the others
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def history(self, node: Node) -> Panel:
        """Return the sales that a step works on."""
        prepared: Prepared = self.outputs[node.history]
        return prepared.history


def run(
    nodes: Sequence[Node],
    origin: Origin,
    only_fit: Collection[str] = (),
    keep: Collection[str] | None = None,
) -> None:
    """Run these steps in order, and fit any that has no state yet.

    Each output is freed after its last use here. Of those that the caller wants to `keep`, which
    by default are all, only the parts are freed that can be worked out again.
    """
    outputs, states = origin.outputs, origin.states
    last_use = {name: node for node in nodes for name in node.sources(states.get(node.name))}
    for node in nodes:
        if outputs[node.history] is None:
            outputs[node.name] = None
            continue
        given = given_to(node, origin)
        with timing(node, origin, given.history):
            if node.name not in states:
                states[node.name] = fit(node, given)
            if node.name not in only_fit:
                outputs[node.name] = node.step.run(states[node.name], given)
                for name in node.restores:
                    outputs[node.name] = outputs[name].restore(outputs[node.name])
        del given
        for name in [name for name in outputs if last_use.get(name) is node]:
            if keep is not None and name not in keep:
                del outputs[name]
            elif isinstance(outputs[name], Prepared):
                outputs[name].free_caches()


def given_to(node: Node, origin: Origin) -> Given:
    """Return the outputs that a step needs, as far as they are there."""
    outputs, used = origin.outputs, node.sources(origin.states.get(node.name))
    forecasts = {
        role: outputs[edge.name]
        for role, edge in node.inputs.items()
        if edge.name in used and not edge.replayed_only and outputs.get(edge.name) is not None
    }
    calendar = outputs.get(node.calendar) if node.calendar else None
    work = origin.work.with_code(OwnCode(node.step).digest)
    return Given(origin.history(node), work, calendar, forecasts, origin.shared.get(node.name))


def fit(node: Node, given: Given) -> Tree:
    """Return a step's state. A fold, a replay and a trial that need the same fit share it."""
    key = digest(node.key, given.with_factors.fingerprint)
    return given.work.fits.recall(key, lambda: node.step.fit(given))


@contextmanager
def timing(node: Node, origin: Origin, history: Panel) -> Iterator[None]:
    """Count a step's seconds. Those of the steps that it replays count for them instead."""
    seconds = origin.seconds
    start, others = time.perf_counter(), sum(seconds.values())
    yield
    if history.sales.size >= _MANY_CELLS:
        trim_heap()
    replayed = sum(seconds.values()) - others
    seconds[node.name] += max(time.perf_counter() - start - replayed, 0)

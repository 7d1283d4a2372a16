"""Reconciling as if nothing were planned, so that no guide takes back the lift of an offer.

The replay does without this: its errors are much the same either way, and it would take longer.
"""

from dataclasses import replace

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.switches import promotion_columns, without_plans
from m5lgb.pipeline import loop
from m5lgb.pipeline.graph import Node
from m5lgb.pipeline.loop import Origin
from m5lgb.pipeline.what_if import Baseline
from m5lgb.steps.combine.reconcile import Reconcile, established, stopped_units
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepared import Prepared


def keeps_lifts(node: Node) -> bool:
    """Return whether a step is a reconciliation that compares its inputs without their plans."""
    return isinstance(node.step, Reconcile) and node.step.keeps_lifts and "guide" in node.inputs


def unplanned_ratios(node: Node, origin: Origin) -> Tree | None:
    """Return the ratios of such a step, whose inputs have run as planned, if it has a guide."""
    assert isinstance(node.step, Reconcile)
    history, names = origin.history(node), [node.inputs[role].name for role in ("base", "guide")]
    if origin.outputs[names[1]] is None:
        return None
    unplanned = without_plans(history, promotion_columns(history))
    base, guide = forecasts_under(unplanned, node.history, names, origin)
    series, stopped = established(history, base), stopped_units(history)
    return {"ratios": node.step.ratios(origin.states[node.name], history, series, stopped, guide)}


def forecasts_under(other: Panel, history: str, names: list[str], origin: Origin) -> list[Forecast]:
    """Return these steps' forecasts once the output of the step `history` has another future."""
    if other is origin.outputs[history].history:
        return [origin.outputs[name] for name in names]
    graph = Baseline.left_by(origin).graph_for_what_if(origin.graph)
    earlier = [history, *(node.name for node in graph.needed([history], origin.states))]
    outputs = {n: one for n, one in origin.outputs.items() if n in earlier or one is None}
    again = replace(origin, graph=graph, outputs=outputs | {history: Prepared(other)})
    loop.run(graph.needed(names, origin.states, again.outputs), again, keep=names)
    return [again.outputs[name] for name in names]

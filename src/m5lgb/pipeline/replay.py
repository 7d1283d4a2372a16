"""The replay: a recipe run from earlier origins, for the steps that learn from its errors.

No learner has seen what it forecasts there. A combining step has few values to learn, so with
`refit: once` it takes part in later steps' replays with its final ones.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.data.window import Window, earlier_origins, some_items
from m5lgb.execution.cores import sharing
from m5lgb.execution.local import thread_map
from m5lgb.pipeline import loop
from m5lgb.pipeline.graph import Node
from m5lgb.pipeline.loop import Origin
from m5lgb.pipeline.recipe import ReplaySettings
from m5lgb.steps.base import Combiner, Forecaster, Forecasts, Learner, Step
from m5lgb.steps.prepared import Prepared

_FEW_CELLS = 500_000  # series times periods
_ROW_FRACTION = 0.15  # of a learner's rows, in a fit that serves only the replay
_HELD_OUT = 0.3  # the most of the history that such a fit goes without
_SPARE = 0.1  # and the most of the rest that it gives up, so that several folds can share it
_MOST_SHARERS = 4


@dataclass(eq=False)
class Table:
    """Steps' forecasts of one panel, by origin and by name. Each is made when first asked for."""

    root: str  # the step whose output the panel is
    panel: Panel
    fitted_at: int | None  # where the learners are fitted once; None for each origin
    keeps_histories: bool  # prepared ones, for the next step that asks
    rows: dict[int, dict[str, Any]] = field(default_factory=dict)
    states: dict[str, Tree] = field(default_factory=dict)  # from `fitted_at`
    fitted_on: dict[str, Any] = field(default_factory=dict)  # the prepared histories there


def fit_combiners(
    names: Sequence[str],
    origin: Origin,
    settings: ReplaySettings,
    history_for: Callable[[Node], Panel] | None = None,
) -> None:
    """Fit the combining steps that lead to these, on the histories that `history_for` gives.

    They need no final fit of a learner, and may find that some of those are not needed.
    """
    tables: dict[object, Table] = {}
    for node in ready_to_fit(names, origin):
        history = (history_for or origin.history)(node)
        ask = partial(_answer, node, origin, settings, tables)
        given = replace(loop.given_to(node, origin), history=history, calendar=None, replay=ask)
        with loop.timing(node, origin, history):
            origin.states[node.name] = loop.fit(node, given)


def ready_to_fit(names: Sequence[str], origin: Origin) -> list[Node]:
    """Return the combining steps that still need a state, after preparing their histories."""
    nodes = origin.graph.needed(names, origin.states, origin.outputs)
    unfitted = [n for n in nodes if isinstance(n.step, Combiner) and n.name not in origin.states]
    histories = {n.history for n in unfitted}
    histories |= {edge.history for node in unfitted for edge in node.inputs.values()}
    loop.run(origin.graph.needed(histories, origin.states, origin.outputs), origin)
    return [node for node in unfitted if origin.outputs[node.history] is not None]


def replay(
    names: Sequence[str],
    origins: Sequence[int],
    table: Table,
    final: Origin,
    settings: ReplaySettings,
) -> Iterator[tuple[Window, Forecasts]]:
    """Yield these steps' forecasts from each of the origins, and enter them in the table."""
    states = None if table.fitted_at is None else _fit_once(names, table, final)

    def row(at: int) -> tuple[Window, Forecasts]:
        window, outputs = Window(table.panel, at, inner=True), table.rows.setdefault(at, {})
        outputs[table.root] = Prepared(window.history)
        earlier = Origin(final.graph, final.work, outputs, dict(states or {}), {}, final.seconds)
        if states is None:
            fit_combiners(names, earlier, settings)
        loop.run(final.graph.needed(names, earlier.states, outputs), earlier)
        _drop_histories(outputs, table)
        return window, {name: outputs[name] for name in names}

    if leave_cores_idle((final.graph.nodes[name].step for name in names), table.panel):
        return iter(thread_map(sharing()(row), origins))
    return map(row, origins)


def leave_cores_idle(steps: Iterable[Step], panel: Panel) -> bool:
    """Return whether several origins are better fitted side by side than each on all cores."""
    return all(step.traits.thread_safe for step in steps) and panel.sales.size <= _FEW_CELLS


def _answer(
    asking: Node,
    final: Origin,
    settings: ReplaySettings,
    tables: dict[object, Table],
    roles: Sequence[str],
    count: int,
    *,
    of_all_series: bool = False,
) -> tuple[Panel, Iterator[tuple[Window, Forecasts]]]:
    """Return the replay that a step asks for. Steps that ask for the same share one table."""
    edges = {role: asking.inputs[role] for role in roles}
    # Sums that all of them forecast are cut at each origin, which spares summing them again.
    root, *others = {edge.history for edge in edges.values()}
    root = asking.history if others else root
    panel = final.outputs[root].history
    origins, fitted_at = earlier_origins(panel, count), None
    if settings.refit == "once":
        origins = [at for at in origins if at >= (1 - _HELD_OUT) * panel.periods] or origins[:1]
        fitted_at = _common_origin(panel, origins[-1])
    panel = some_items(panel, None if of_all_series else settings.series, fitted_at)
    # Items are sampled, but sums grow with the stores, and have a calendar at every origin.
    is_bulky = root != asking.history and panel.sales.size > _FEW_CELLS
    new = Table(root, panel, fitted_at, keeps_histories=fitted_at is not None and not is_bulky)
    table = tables.setdefault((root, len(panel), fitted_at), new)
    rows = replay([edge.name for edge in edges.values()], origins, table, final, settings)
    return panel, ((at, {role: row[e.name] for role, e in edges.items()}) for at, row in rows)


def _fit_once(names: Sequence[str], table: Table, final: Origin) -> dict[str, Tree]:
    """Return the states for every origin of the table: the learners' from before the first."""
    assert table.fitted_at is not None
    nodes = final.graph.nodes
    combiners = {n: s for n, s in final.states.items() if isinstance(nodes[n].step, Combiner)}
    states, outputs = table.states | combiners, table.fitted_on
    outputs[table.root] = Prepared(Window(table.panel, table.fitted_at, inner=True).history)
    unfitted = [
        n.name for n in final.graph.needed(names, states, [table.root]) if n.name not in states
    ]
    steps = list(map(_with_fewer_rows, final.graph.needed(unfitted, states, outputs)))
    forecasters = [node.name for node in steps if isinstance(node.step, Forecaster)]
    loop.run(
        steps,
        Origin(final.graph, final.work, outputs, states, {}, final.seconds),
        only_fit=forecasters,
    )
    _drop_histories(outputs, table)
    table.states = states
    return states


def _with_fewer_rows(node: Node) -> Node:
    if not isinstance(node.step, Learner):
        return node
    step = node.step.with_row_fraction(_ROW_FRACTION)
    return node if step is node.step else replace(node, step=step, key=digest(node.key, "fewer"))


def _drop_histories(outputs: dict[str, Any], table: Table) -> None:
    """Free the prepared sales that the table does not keep. Forecasts are small."""
    for name, output in list(outputs.items()):
        if isinstance(output, Prepared) and (name == table.root or not table.keeps_histories):
            del outputs[name]


def _common_origin(panel: Panel, latest: int) -> int:
    """Return an origin that neighbouring folds choose too, so that their replays share a fit.

    It lies up to three horizons before `latest`, which only a long history can spare.
    """
    spare = min(_SPARE * latest, latest - 2 * panel.frequency.year)
    sharers = int(np.clip(spare // panel.horizon + 1, 1, _MOST_SHARERS))
    return latest - latest // panel.horizon % sharers * panel.horizon

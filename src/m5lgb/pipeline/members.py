"""Models that were fitted apart, as the members of one."""

from collections.abc import Iterator, Mapping

from m5lgb.data.storage import Tree
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.graph import Graph
from m5lgb.pipeline.recipe import Recipe, as_recipe
from m5lgb.steps.base import Combiner


def combined(combiner: Combiner, members: Mapping[str, Fitted]) -> Fitted:
    """Return a step that learns nothing itself, with the states of the recipes that it holds."""
    recipe: Recipe = as_recipe(combiner)
    graph = recipe.graph
    states: dict[str, Tree] = {graph.last.name: {}}
    for role, edge in graph.last.inputs.items():
        member = members[role]
        pairs = _counterparts(graph, edge.name, member.recipe.graph, member.recipe.graph.last.name)
        states |= {new: member.state[old] for new, old in pairs if old in member.state}
    return Fitted(recipe, states)


def _counterparts(whole: Graph, name: str, own: Graph, own_name: str) -> Iterator[tuple[str, str]]:
    """Yield a step and all that it needs, by their names in the whole recipe and in their own."""
    new, old = whole.nodes[name], own.nodes[own_name]
    yield name, own_name
    yield from ((one.name, other.name) for one, other in zip(new.lineage, old.lineage, strict=True))
    if new.calendar and old.calendar:
        yield new.calendar, old.calendar
    for role, edge in new.inputs.items():
        yield from _counterparts(whole, edge.name, own, old.inputs[role].name)

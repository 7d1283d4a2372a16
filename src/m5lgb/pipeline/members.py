"""Models that were fitted apart, as the members of one."""

from collections.abc import Mapping

from m5lgb.data.storage import Tree
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.recipe import Recipe, as_recipe
from m5lgb.steps.base import Combiner


def combined(combiner: Combiner, members: Mapping[str, Fitted]) -> Fitted:
    """Return a step that learns nothing itself, with the states of the recipes that it holds."""
    recipe: Recipe = as_recipe(combiner)
    graph = recipe.graph
    states: dict[str, Tree] = {graph.last.name: {}}
    for role, edge in graph.last.inputs.items():
        member = members[role]
        pairs = [(edge.name, member.recipe.graph.last.name)]
        while pairs:
            new, old = pairs.pop()
            if new and old in member.state and new not in states:
                states[new] = member.state[old]
                sources = (
                    graph.nodes[new].sources(None),
                    member.recipe.graph.nodes[old].sources(None),
                )
                pairs += _aligned(*sources)
    return Fitted(recipe, states)


def _aligned(new: list[str], old: list[str]) -> list[tuple[str, str]]:
    """Pair two steps' sources. A member's last step has also asked for its screen by name."""
    return list(zip(dict.fromkeys(new), dict.fromkeys(old), strict=True))

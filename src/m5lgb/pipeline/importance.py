"""The trees of a fitted recipe: where they are, what they are given, and what they rely on."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError, unknown
from m5lgb.pipeline import fitting, loop
from m5lgb.pipeline.agreement import Agreement
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.graph import SALES, Node
from m5lgb.steps.lightgbm.inside import Trees
from m5lgb.steps.lightgbm.model import LightGBM


@dataclass(frozen=True, eq=False)
class Member:
    """A LightGBM step, and the way to it through any steps that hold recipes of their own."""

    trees: Trees
    way: tuple[tuple[Fitted, Node], ...]

    def history(self, sales: Panel) -> Panel:
        """Return the sales as the trees get them: screened, summed or deseasonalized."""
        for fitted, node in self.way:
            begun = fitting.begin(fitted.recipe, sales, states=fitted.state)
            for name in node.sources(fitted.state[node.name]):
                if name != SALES and begun.output(begun.graph.nodes[name]) is None:
                    raise InputError(f"{node.name} forecasts sums that these sales do not have.")
            given = loop.given_to(node, begun.origin)
            sales = given.calendar.deseasonalized if given.calendar else given.history
        return sales


def members(fitted: Fitted) -> dict[str, Member]:
    """Return the LightGBM steps by name."""
    return dict(_members(fitted, "", ()))


def member(fitted: Fitted, name: str | None) -> Member:
    """Return the LightGBM step of this name, or else the first that forecasts the series."""
    found = members(fitted)
    if not found:
        raise InputError("This model has no LightGBM step to look into.")
    if name is not None and name not in found:
        raise unknown("LightGBM step", name, found)
    return found[name or min(found, key=lambda n: any(node.sums for _, node in found[n].way))]


def importance(fitted: Fitted) -> pl.DataFrame:
    """Return each feature's share of the gain, for each `member` by the name of its step."""
    gains = {name: m.trees.step.gains(m.trees.state) for name, m in members(fitted).items()}
    rows = [(name, *gain) for name, shares in gains.items() for gain in shares.items()]
    schema = {"member": pl.String, "feature": pl.String, "gain": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def _members(
    fitted: Fitted, prefix: str, outer: tuple[tuple[Fitted, Node], ...]
) -> Iterator[tuple[str, Member]]:
    for node in fitted.recipe.graph.nodes.values():
        state, name = fitted.state.get(node.name), f"{prefix}.{node.name}".strip(".")
        name, way = name.removesuffix(".model"), (*outer, (fitted, node))
        if state and isinstance(node.step, LightGBM):
            yield name, Member(Trees(node.step, state), way)
        elif state and isinstance(node.step, Agreement):
            for key, inner in node.step.fitted_members(state).items():
                yield from _members(inner, f"{name}.asymmetry {key}", way)

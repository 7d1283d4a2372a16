"""Which features the trees of a fitted model rely on."""

from collections.abc import Iterator

import polars as pl

from m5lgb.pipeline.agreement import Agreement
from m5lgb.pipeline.fitting import Fitted
from m5lgb.steps.lightgbm.model import LightGBM


def importance(fitted: Fitted) -> pl.DataFrame:
    """Return each feature's share of the gain, for each `member` by the name of its step."""
    schema = {"member": pl.String, "feature": pl.String, "gain": pl.Float64}
    return pl.DataFrame(list(_gains(fitted, "")), schema, orient="row")


def _gains(fitted: Fitted, prefix: str) -> Iterator[tuple[str, str, float]]:
    for node in fitted.recipe.graph.nodes.values():
        state, name = fitted.state.get(node.name), f"{prefix}.{node.name}".strip(".")
        name = name.removesuffix(".model")
        if state and isinstance(node.step, LightGBM):
            yield from ((name, *gain) for gain in node.step.gains(state).items())
        elif state and isinstance(node.step, Agreement):
            for key, member in node.step.fitted_members(state).items():
                yield from _gains(member, f"{name}.asymmetry {key}")

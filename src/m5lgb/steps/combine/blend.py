"""Weighted means of several forecasters."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from m5lgb.data.arrays import Floats
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.steps.base import Combiner, Forecasts, Input, Member
from m5lgb.steps.combine.evidence import credibility
from m5lgb.steps.forecast import Forecast

Average = Literal["mean", "geometric"]


class Blend(Combiner):
    """A mean of several forecasts, with fixed weights.

    Quantiles are averaged too, if every member has them. A member that weighs 0 is not run.
    """

    traits = Combiner.traits.but(by_shard=True)
    kind: Literal["blend"] = "blend"
    members: dict[str, Member] = Field(min_length=1)  # the forecasters to average, by name
    method: Average = "mean"  # an arithmetic or a geometric mean
    weights: dict[str, NonNegativeFloat] = {}  # each member's weight; 1 if it is not listed
    # The members' weights in the quantiles; null for the same as `weights`.
    quantile_weights: dict[str, NonNegativeFloat] | None = None
    # A member's weight in the means fades once it is about this share off the members' median,
    # so that those that miss a peak do not flatten it.
    tolerance: PositiveFloat | None = None

    @model_validator(mode="after")
    def _weights_name_members(self) -> Self:
        for weights in (self.weights, self.quantile_weights or {}):
            if strangers := set(weights) - set(self.members):
                raise ValueError(f"{sorted(strangers)} are not among {list(self.members)}.")
            if not any(weights.get(name, 1) for name in self.members):
                raise ValueError("Every weight is 0. Give at least one member a positive weight.")
        if self.tolerance and self.method != "mean":
            raise ValueError("`tolerance` needs method=mean.")
        return self

    def input_steps(self) -> dict[str, Input]:
        return {name: Input(self.members[name]) for name in self._active()}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        members, hierarchy = list(forecasts.values()), history.hierarchy
        weights, quantile_weights = zip(*self._active().values(), strict=True)
        blended = averaged(hierarchy, members, self.method, weights, quantile_weights)
        if self.tolerance is None:
            return blended
        means = np.array([forecast.mean[hierarchy.bottom] for forecast in members])
        return blended.with_bottom(hierarchy, _consensus(means, weights, self.tolerance))

    def shares(self, state: Tree) -> dict[str, float]:
        weights = {name: weight for name, (weight, _) in self._active().items()}
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    def idle(self) -> dict[str, str]:
        return {f"members.{n}": "its weight is 0" for n in self.members if n not in self._active()}

    def _active(self) -> dict[str, tuple[float, float]]:
        for_quantiles = self.weights if self.quantile_weights is None else self.quantile_weights
        both = {n: (self.weights.get(n, 1), for_quantiles.get(n, 1)) for n in self.members}
        return {name: pair for name, pair in both.items() if any(pair)}


def averaged(
    hierarchy: Hierarchy,
    forecasts: Sequence[Forecast],
    method: Average,
    weights: Sequence[float],
    quantile_weights: Sequence[float],
) -> Forecast:
    """The series' means are averaged and then summed, so that they add up."""
    means = _average([forecast.mean[hierarchy.bottom] for forecast in forecasts], weights, method)
    blended = Forecast.from_bottom(hierarchy, means)
    quantiles = [forecast.quantiles for forecast in forecasts if forecast.quantiles is not None]
    if len(quantiles) < len(forecasts):
        return blended
    if len(sets := {forecast.probabilities for forecast in forecasts}) > 1:
        raise InputError(f"The members forecast different quantiles: {sets}. Give them the same.")
    return blended.with_quantiles(_average(quantiles, quantile_weights, method), sets.pop())


def _consensus(means: Floats, weights: Sequence[float], tolerance: float) -> Floats:
    median = np.quantile(means, 0.5, axis=0, weights=weights, method="inverted_cdf")
    faded = credibility(means, median, tolerance) * np.reshape(weights, (-1, 1, 1))
    return np.asarray(np.average(means, axis=0, weights=faded))


def _average(values: Sequence[Floats], weights: Sequence[float], method: Average) -> Floats:
    pairs = zip(values, (weight / sum(weights) for weight in weights), strict=True)
    if method == "geometric":
        return np.asarray(np.prod([value**share for value, share in pairs], axis=0))
    return np.asarray(sum(value * share for value, share in pairs))

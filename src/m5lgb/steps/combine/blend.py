"""Weighted means of several forecasters."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from m5lgb.data.arrays import Floats
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.base import Forecasts, Input
from m5lgb.steps.combine.evidence import credibility
from m5lgb.steps.combine.weighted import Average, WeightedMembers, weighted_mean
from m5lgb.steps.forecast import Forecast, common_probabilities


class Blend(WeightedMembers):
    """A mean of several forecasts, with fixed weights.

    Quantiles are averaged too, if every member has them. A member that weighs 0 is not run.
    """

    kind: Literal["blend"] = "blend"
    method: Average = "mean"  # an arithmetic or a geometric mean
    # The members' weights in the quantiles; null for the same as `weights`.
    quantile_weights: dict[str, NonNegativeFloat] | None = None
    # A member's weight in the means fades once it is about this share off the members' median,
    # so that those that miss a peak do not flatten it.
    tolerance: PositiveFloat | None = None

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        self.check_weights(self._for_quantiles)
        if self.tolerance and self.method != "mean":
            raise ValueError("`tolerance` needs method=mean.")
        return self

    @property
    def _for_quantiles(self) -> dict[str, float]:
        return self.weights if self.quantile_weights is None else self.quantile_weights

    def input_steps(self) -> dict[str, Input]:
        return {
            name: source
            for name, source in super().input_steps().items()
            if self.weights.get(name, 1) or self._for_quantiles.get(name, 1)
        }

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        members, hierarchy = list(forecasts.values()), history.hierarchy
        weights, quantile_weights = self.listed(self.weights), self.listed(self._for_quantiles)
        blended = averaged(hierarchy, members, self.method, weights, quantile_weights)
        if self.tolerance is None:
            return blended
        means = np.array([forecast.mean[hierarchy.bottom] for forecast in members])
        return blended.with_bottom(hierarchy, _consensus(means, weights, self.tolerance))

    def shares(self, state: Tree) -> dict[str, float]:
        return dict(zip(self.input_steps(), _shares(self.listed(self.weights)), strict=True))

    def idle(self) -> dict[str, str]:
        weightless = [name for name in super().input_steps() if name not in self.input_steps()]
        return {f"members.{name}": "its weight is 0" for name in weightless}


def averaged(
    hierarchy: Hierarchy,
    forecasts: Sequence[Forecast],
    method: Average,
    weights: Sequence[float],
    quantile_weights: Sequence[float],
) -> Forecast:
    """Return the weighted mean. The series' means are averaged and summed, so that they add up."""
    means = [forecast.mean[hierarchy.bottom] for forecast in forecasts]
    blended = Forecast.from_bottom(hierarchy, weighted_mean(means, _shares(weights), method))
    if not (probabilities := common_probabilities(forecasts)):
        return blended
    given = [np.asarray(forecast.quantiles) for forecast in forecasts]
    quantiles = weighted_mean(given, _shares(quantile_weights), method)
    return blended.with_quantiles(quantiles, probabilities)


def _consensus(means: Floats, weights: Sequence[float], tolerance: float) -> Floats:
    """Return the weighted mean, in which a member far from the weighted median counts less."""
    median = np.quantile(means, 0.5, axis=0, weights=weights, method="inverted_cdf")
    faded = credibility(means, median, tolerance) * np.reshape(weights, (-1, 1, 1))
    return np.asarray(np.average(means, axis=0, weights=faded))


def _shares(weights: Sequence[float]) -> list[float]:
    return [weight / sum(weights) for weight in weights]

"""What every forecaster returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError

M5_QUANTILES = (0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Means, and perhaps quantiles, for every node of a hierarchy and period of the horizon."""

    mean: Floats  # [nodes, horizon]
    quantiles: Floats | None = None  # [nodes, horizon, probabilities]
    probabilities: tuple[float, ...] = ()

    @classmethod
    def from_bottom(cls, hierarchy: Hierarchy, mean: Floats) -> Self:
        """Return the forecast of these series' means, floored at zero and summed to every node."""
        return cls(hierarchy.aggregate(np.maximum(mean, 0)))

    def with_quantiles(self, quantiles: Floats, probabilities: Sequence[float]) -> Self:
        """Return these means with the quantiles, sorted and floored at zero."""
        ordered = np.maximum(quantiles, 0, dtype=np.float32, order="C")
        _sort_crossed(ordered.reshape(-1, ordered.shape[-1]))
        return replace(self, quantiles=ordered, probabilities=tuple(probabilities))

    def first(self, periods: int) -> Self:
        quantiles = None if self.quantiles is None else self.quantiles[:, :periods]
        return replace(self, mean=self.mean[:, :periods], quantiles=quantiles)

    def after(self, periods: int) -> Self:
        """Return the forecast without its first periods."""
        quantiles = None if self.quantiles is None else self.quantiles[:, periods:]
        return replace(self, mean=self.mean[:, periods:], quantiles=quantiles)

    def of_nodes(self, nodes: Ints) -> Self:
        quantiles = None if self.quantiles is None else self.quantiles[nodes]
        return replace(self, mean=self.mean[nodes], quantiles=quantiles)

    def only(self, probabilities: Sequence[float]) -> Self:
        """Return the forecast with only the quantiles at these probabilities."""
        kept = [index for index, p in enumerate(self.probabilities) if p in probabilities]
        if self.quantiles is None or len(kept) == len(self.probabilities):
            return self
        chosen = tuple(self.probabilities[index] for index in kept)
        return type(self)(self.mean, self.quantiles[..., kept] if kept else None, chosen)

    def when_open(self, history: Panel) -> Self:
        """Return the forecast with zero sales in the periods in which a series is closed."""
        if history.closed is None:
            return self
        if not (closed := history.closed.dense(history.periods) > 0).any():
            return self
        hierarchy = history.hierarchy
        result = self.with_bottom(hierarchy, self.mean[hierarchy.bottom] * ~closed)
        if result.quantiles is not None:
            result.quantiles[hierarchy.aggregate(np.where(closed, 0.0, 1.0)) == 0] = 0
        return result

    def with_bottom(self, hierarchy: Hierarchy, mean: Floats) -> Self:
        """Return the forecast with new means for the series, and quantiles moved in proportion."""
        moved = self.from_bottom(hierarchy, mean)
        if self.quantiles is None:
            return moved
        before = hierarchy.aggregate(self.mean[hierarchy.bottom])
        ratio = divide(moved.mean, before, 1.0).astype(np.float32)
        return moved.with_quantiles(self.quantiles * ratio[..., None], self.probabilities)


def common_probabilities(forecasts: Sequence[Forecast]) -> tuple[float, ...]:
    """Return the probabilities of the forecasts' quantiles, or none unless all have quantiles."""
    if any(forecast.quantiles is None for forecast in forecasts):
        return ()
    if len(sets := {forecast.probabilities for forecast in forecasts}) > 1:
        raise InputError(f"The members forecast different quantiles: {sets}. Give them the same.")
    return sets.pop()


def stack_levels(levels: Sequence[Forecast]) -> Forecast:
    """Return one forecast with the nodes of each in turn. It has quantiles if all of them have."""
    stacked = Forecast(np.concatenate([level.mean for level in levels]))
    if not (probabilities := common_probabilities(levels)):
        return stacked
    quantiles = np.concatenate([np.asarray(level.quantiles) for level in levels])
    return stacked.with_quantiles(quantiles, probabilities)


def _sort_crossed(quantiles: Floats) -> None:
    """Sort in place the rows whose quantiles cross. Finding them is quicker than sorting all."""
    flat, count = quantiles.ravel(), quantiles.shape[1]
    crossed = ~(flat[1:] >= flat[:-1])
    crossed[count - 1 :: count] = False
    rows = np.flatnonzero(crossed) // count
    quantiles[rows] = np.sort(quantiles[rows], axis=1)

"""How one level's quantiles and intervals stand against what happened."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.evaluation.metrics import weighted


def miscalibration(probability: float, below: float, at_or_below: float) -> float:
    """Return by how much the share of sales under a quantile exceeds its probability.

    Counts often equal their quantile, and a true quantile has `below <= probability <=
    at_or_below`. So only the distance to that range counts.
    """
    return float(np.clip(probability, below, at_or_below) - probability)


@dataclass(frozen=True, eq=False)
class QuantileCheck:
    """Means over the horizon, then over a level's nodes with the weights of WSPL."""

    truth: Floats
    quantiles: Floats
    probabilities: Sequence[float]
    weights: Floats
    scale: Floats

    def by_quantile(self) -> Iterator[dict[str, float]]:
        for index, probability in enumerate(self.probabilities):
            error = self.truth - self.quantiles[..., index]
            left, right = np.maximum(-error, 0), np.maximum(error, 0)
            yield {
                "quantile": probability,
                "wspl": self._scaled(probability * right + (1 - probability) * left),
                "below": self._mean(error < 0),
                "at_or_below": self._mean(error <= 0),
                "left": self._mean(left),
                "right": self._mean(right),
                "scaled_left": self._scaled(left),
                "scaled_right": self._scaled(right),
            }

    def by_interval(self) -> Iterator[dict[str, float]]:
        """Yield the scores of the central intervals that pairs of quantiles form."""
        position = {round(p, 9): index for index, p in enumerate(self.probabilities)}
        for tail in (p for p in position if p < 0.5 and round(1 - p, 9) in position):
            low = self.quantiles[..., position[tail]]
            high = self.quantiles[..., position[round(1 - tail, 9)]]
            missed = np.maximum(low - self.truth, 0) + np.maximum(self.truth - high, 0)
            yield {
                "interval": round(1 - 2 * tail, 9),
                "coverage": self._mean(missed == 0),
                "coverage_without_ends": self._mean((low < self.truth) & (self.truth < high)),
                "width": self._mean(high - low),
                "scaled_width": self._scaled(high - low),
                "scaled_score": self._scaled(high - low + missed / tail),
            }

    def _by_node(self, values: np.ndarray) -> Floats:
        return known_mean(np.where(np.isnan(self.truth), np.nan, values), 1, np.nan)

    def _mean(self, values: np.ndarray) -> float:
        return float(weighted(self._by_node(values), self.weights))

    def _scaled(self, values: Floats) -> float:
        return float(weighted(divide(self._by_node(values), self.scale, np.nan), self.weights))

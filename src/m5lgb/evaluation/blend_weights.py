"""Blend weights with the best WRMSSE or WSPL on some folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from m5lgb.data.arrays import Floats, divide
from m5lgb.data.weights import scales_and_weights
from m5lgb.data.window import Window
from m5lgb.steps.forecast import Forecast

# A fold's score for some weights, and its gradient.
Loss = Callable[[Floats], tuple[float, Floats]]
_NODES_PER_LEVEL = 1500  # drawn by weight, for the pinball loss


@dataclass(frozen=True, eq=False)
class WrmsseLoss:
    """Needs only each node's matrix of the members' error products."""

    products: Floats  # [nodes, members, members]
    weights: Floats

    @classmethod
    def of(cls, window: Window, forecasts: Sequence[Forecast]) -> "WrmsseLoss":
        scale = scales_and_weights(window.history)
        errors = np.stack([window.truth(f.mean) - f.mean for f in forecasts], axis=1)
        counts, errors = (~np.isnan(errors[:, 0])).sum(axis=1), np.nan_to_num(errors)
        products = errors @ errors.swapaxes(1, 2)
        return cls(divide(products, (counts * scale.squared)[:, None, None]), scale.weights)

    def __call__(self, shares: Floats) -> tuple[float, Floats]:
        pull = self.products @ shares
        rmsse = np.sqrt(np.maximum(pull @ shares, 0))
        return float(self.weights @ rmsse), divide(self.weights, rmsse) @ pull


@dataclass(frozen=True, eq=False)
class WsplLoss:
    errors: Floats  # [nodes, horizon, quantiles, members]
    weights: Floats
    probabilities: Floats

    @classmethod
    def of(cls, window: Window, forecasts: Sequence[Forecast]) -> "WsplLoss":
        scale = scales_and_weights(window.history)
        marks = np.arange(0.5, round(scale.weights.sum()) * _NODES_PER_LEVEL) / _NODES_PER_LEVEL
        nodes, counts = np.unique(
            np.searchsorted(scale.weights.cumsum(), marks), return_counts=True
        )
        truth = window.truth(forecasts[0].mean)[nodes, :, None]
        errors = [truth - f.quantiles[nodes] for f in forecasts if f.quantiles is not None]
        weights = divide(counts / _NODES_PER_LEVEL, scale.absolute[nodes]) / truth.shape[1]
        return cls(
            np.nan_to_num(np.stack(errors, -1)), weights, np.array(forecasts[0].probabilities)
        )

    def __call__(self, shares: Floats) -> tuple[float, Floats]:
        error = self.errors @ shares
        slope = (self.probabilities - (error < 0)) * self.weights[:, None, None]
        return float(np.vdot(slope, error)), np.tensordot(slope, self.errors, 3)


def best_weights(losses: Sequence[Loss], members: int) -> list[float]:
    """Non-negative weights that sum to 1. With no fold to learn from, they are equal."""
    equal = np.full(members, 1 / members)
    if not losses:
        return list(map(float, equal))

    def total(shares: Floats) -> tuple[float, Floats]:
        values, gradients = zip(*(loss(shares) for loss in losses), strict=True)
        return sum(values), np.sum(gradients, axis=0)

    whole = scipy.optimize.LinearConstraint(np.ones(members), 1, 1)
    optimum = scipy.optimize.minimize(
        total, equal, jac=True, method="SLSQP", bounds=[(0, 1)] * members, constraints=whole
    )
    return [round(float(share), 6) for share in np.maximum(optimum.x, 0)]

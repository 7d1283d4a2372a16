"""A fold's WRMSSE and WSPL as functions of a blend's weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from m5lgb.data.arrays import Floats, divide
from m5lgb.data.weights import scales_and_weights
from m5lgb.data.window import Window
from m5lgb.steps.combine.weight_fitting import PinballLoss
from m5lgb.steps.forecast import Forecast

_NODES_PER_LEVEL = 1500  # drawn by weight, for the pinball loss


@dataclass(frozen=True, eq=False)
class WrmsseLoss:
    """A blend's WRMSSE, from each node's products of the members' scaled errors."""

    products: Floats  # [nodes, members, members]
    weights: Floats

    def __call__(self, shares: Floats) -> tuple[float, Floats]:
        pull = self.products @ shares
        rmsse = np.sqrt(np.maximum(pull @ shares, 0))
        return float(self.weights @ rmsse), divide(self.weights, rmsse) @ pull


def wrmsse_loss(window: Window, forecasts: Sequence[Forecast]) -> WrmsseLoss:
    scale = scales_and_weights(window.history)
    errors = np.stack([window.truth(f.mean) - f.mean for f in forecasts], axis=1)
    counts, errors = (~np.isnan(errors[:, 0])).sum(axis=1), np.nan_to_num(errors)
    products = errors @ errors.swapaxes(1, 2)
    return WrmsseLoss(divide(products, (counts * scale.squared)[:, None, None]), scale.weights)


def wspl_loss(window: Window, forecasts: Sequence[Forecast]) -> PinballLoss:
    """Return a blend's WSPL on a sample of the nodes, which are drawn by their weight."""
    scale = scales_and_weights(window.history)
    marks = np.arange(0.5, round(scale.weights.sum()) * _NODES_PER_LEVEL) / _NODES_PER_LEVEL
    nodes, counts = np.unique(np.searchsorted(scale.weights.cumsum(), marks), return_counts=True)
    truth, horizon = window.truth(forecasts[0].mean)[nodes, :, None], forecasts[0].mean.shape[1]
    errors = np.stack([truth - np.asarray(f.quantiles)[nodes] for f in forecasts], axis=-1)
    weights = divide(counts / _NODES_PER_LEVEL, scale.absolute[nodes]) / horizon
    return PinballLoss(
        np.nan_to_num(errors).reshape(-1, *errors.shape[2:]),
        weights.repeat(horizon),
        np.array(forecasts[0].probabilities),
    )

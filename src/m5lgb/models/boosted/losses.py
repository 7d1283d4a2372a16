"""Losses that LightGBM lacks, as functions that give each row's gradient and hessian."""

from collections.abc import Callable

import lightgbm as lgb
import numpy as np

from m5lgb.data.arrays import Floats

Loss = Callable[[Floats, lgb.Dataset], tuple[Floats, Floats]]


def asymmetric(asymmetry: float) -> Loss:
    def gradients(forecast: Floats, data: lgb.Dataset) -> tuple[Floats, Floats]:
        error, weight = np.asarray(data.get_label()) - forecast, data.get_weight()
        hessian = np.where(error >= 0, 2 * asymmetry, 2) * (1 if weight is None else weight)
        return -error * hessian, hessian

    return gradients


def smoothed_pinball(
    label: Floats, weight: Floats, probability: float, smoothing: float
) -> tuple[float, Loss]:
    """A quantile by reweighted least squares: the value to start from, and the loss from there.

    LightGBM's own loss sorts every leaf's errors, which takes most of its time. Here a row weighs
    its pinball loss over its squared error. Errors count as at least `smoothing` of the usual one.
    """
    start = float(np.quantile(label, probability, weights=weight, method="inverted_cdf"))
    target, weight = (label - start).astype(np.float32), weight.astype(np.float32)
    above, below, total = weight * probability, weight * (1 - probability), weight.sum()

    def gradients(forecast: Floats, _: lgb.Dataset) -> tuple[Floats, Floats]:
        error = target - forecast.astype(np.float32)
        size = np.abs(error)
        usual = max(float((size * weight).sum() / total), 1e-9)
        hessian = np.where(error > 0, above, below) * usual / np.maximum(size, smoothing * usual)
        return -error * hessian, hessian

    return start, gradients

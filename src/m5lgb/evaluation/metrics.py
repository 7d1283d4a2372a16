"""M5's error measures, node by node. Unknown sales (NaN) are left out of every mean."""

from collections.abc import Iterable, Sequence

import numpy as np

from m5lgb.data.arrays import Floats, divide, known_mean


def rmsse(truth: Floats, mean: Floats, squared_scale: Floats) -> Floats:
    """Return each node's root mean squared scaled error, or NaN with no scale or no truth."""
    return np.sqrt(divide(known_mean((truth - mean) ** 2, 1, np.nan), squared_scale, np.nan))


def pinball(truth: Floats, quantiles: Floats, probabilities: Sequence[float]) -> Floats:
    """Return the pinball loss, with probabilities along the last axis."""
    error = truth[..., None].astype(np.float32) - quantiles
    return np.asarray(error * (np.asarray(probabilities, np.float32) - (error < 0)))


def spl(
    truth: Floats, quantiles: Floats, probabilities: Sequence[float], absolute_scale: Floats
) -> Floats:
    """Scaled pinball loss: [nodes, probabilities]."""
    loss = known_mean(pinball(truth, quantiles, probabilities), 1, np.nan)
    return divide(loss, absolute_scale[:, None], np.nan)


def weighted(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean over the first axis, leaving NaN values out."""
    spread = weights.reshape(-1, *[1] * (values.ndim - 1))
    total = (~np.isnan(values) * spread).sum(axis=0)
    return divide(np.nansum(values * spread, axis=0), total, np.nan)


def plain_errors(truth: Floats, mean: Floats) -> dict[str, float | None]:
    """Return the mean absolute error, and the errors and the excess as shares of the sales."""
    return pooled_errors([error_totals(truth, mean)])


def error_totals(truth: Floats, mean: Floats) -> list[float]:
    """Return the known values' count, sales, absolute errors and excess. Shards' add up."""
    error = (mean - truth)[~np.isnan(truth)]
    return [error.size, float(np.nansum(truth)), float(np.abs(error).sum()), float(error.sum())]


def pooled_errors(totals: Iterable[list[float]]) -> dict[str, float | None]:
    count, sold, missed, excess = map(sum, zip(*totals, strict=True))
    return {
        "mae": missed / count if count else None,
        "wape": missed / sold if sold else None,
        "bias": excess / sold if sold else None,
    }

"""From noisy periods to a local level, and from a year's cells back to its periods."""

from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.compiled import compiled


def local_level(sales: Floats, exposure: Floats, window: int) -> Floats:
    """Sales over exposure in a centred window, which keeps its length at a row's two ends."""
    seen, level = exposure > 0, np.empty(sales.shape, np.float32)
    first, stop = seen.argmax(axis=1), sales.shape[1] - seen[:, ::-1].argmax(axis=1)
    _window_ratios(sales, exposure, window, first, stop, np.zeros((2, sales.shape[1] + 1)), level)
    return level


@compiled
def _window_ratios(
    top: Floats, bottom: Floats, window: int, first: Ints, stop: Ints, totals: Floats, out: Floats
) -> None:
    periods, (above, below) = top.shape[1], (totals[0], totals[1])
    for row in range(len(top)):
        upper = lower = 0.0
        for t in range(periods):
            above[t + 1] = upper = upper + top[row, t]
            below[t + 1] = lower = lower + bottom[row, t]
        for t in range(periods):
            start = max(min(t - window // 2, stop[row] - window), first[row])
            begin, end = np.uint64(start), np.uint64(min(start + window, periods))
            upper, lower = above[end] - above[begin], below[end] - below[begin]
            out[row, t] = upper / lower if lower > 0 else 0.0


def interpolated(weighted: Floats, weights: Floats, places: Floats, periods: int) -> Floats:
    """Two arrays of `weighted` values over their `weights`, each drawn straight between places."""
    position = np.interp(np.arange(periods), places, np.arange(len(places)))
    below = np.minimum(position.astype(int), len(places) - 2)
    ratios = np.empty((*weighted.shape[:2], periods), np.float32)
    _between(weighted, weights, below.astype(np.uint32), np.float32(position - below), ratios)
    return ratios


@compiled
def _between(weighted: Floats, weights: Floats, below: Ints, share: Any, ratios: Floats) -> None:
    for row in range(len(weights)):
        for t in range(len(below)):
            left, right, rest = below[t], below[t] + np.uint32(1), np.float32(1) - share[t]
            weight = weights[row, left] * rest + weights[row, right] * share[t]
            for n in range(2):
                value = weighted[n, row, left] * rest + weighted[n, row, right] * share[t]
                ratios[n, row, t] = value / weight

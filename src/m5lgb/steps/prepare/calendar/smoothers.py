"""Compiled smoothers that give a local level, and interpolate a year's cells to its periods."""

from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.compiled import compiled, for_loops


def local_level(sales: Floats, exposure: Floats, window: int) -> Floats:
    """Return sales over exposure in a centred window, which keeps its length at a row's ends."""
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


def around_occurrences(
    sales: Floats, exposure: Floats, factors: Floats, table: Ints, width: int
) -> Floats:
    """Return the sales and the expected sales, each [rows, occurrences, periods around each].

    Each occurrence's level comes from the `width` periods at the two ends of its window. It is 0,
    which leaves the occurrence out, where the ends differ twofold: a season turned there.
    """
    both = np.zeros((2, len(sales), *table.shape), np.float32)
    _cut_out(sales, exposure, factors, table[:, 0].copy(), width, both[0], both[1])
    return both


@compiled
def _cut_out(
    sales: Floats,
    exposure: Floats,
    factors: Floats,
    firsts: Ints,
    width: int,
    sold: Floats,
    due: Floats,
) -> None:
    length = sold.shape[2]
    for row in range(len(sales)):
        for n, first in enumerate(firsts):
            units, expected = sold[row, n], due[row, n]
            for cell in range(max(-first, 0), min(length, sales.shape[1] - first)):
                period = np.uint64(first + cell)
                units[cell] = sales[row, period]
                expected[cell] = exposure[row, period] * factors[row, period]
            whole = _level(units, expected, 0, length)
            early = _level(units, expected, 0, min(width, length))
            late = _level(units, expected, max(length - width, 0), length)
            # The floor gives an item that sells only at the event a level too.
            floor, low, high = np.fmax(whole, 0) / 20, np.fmin(early, late), np.fmax(early, late)
            level = max((low + high) / 2, floor) if high <= 2 * low + 4 * floor else 0.0
            for cell in range(length):
                expected[cell] *= level


@for_loops
def _level(units: Floats, expected: Floats, start: int, stop: int) -> float:
    sold = due = 0.0
    for cell in range(start, stop):
        sold, due = sold + units[np.uint64(cell)], due + expected[np.uint64(cell)]
    return sold / due if due > 0 else np.nan


def interpolated(weighted: Floats, weights: Floats, places: Floats, periods: int) -> Floats:
    """Return both arrays of `weighted` over `weights`, interpolated linearly between `places`."""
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

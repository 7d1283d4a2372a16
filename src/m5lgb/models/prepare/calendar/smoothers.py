"""From noisy periods to a local level, and from a year's cells back to its periods."""

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide, trailing_mean


def local_level(sales: Floats, exposure: Floats, window: int) -> Floats:
    """Return sales over exposure in a centred window, which keeps its length at a row's ends."""
    seen, periods = exposure > 0, sales.shape[1]
    first, stop = seen.argmax(axis=1), periods - seen[:, ::-1].argmax(axis=1)
    ends = np.minimum(np.arange(periods) - window // 2 + window, stop[:, None])
    ends = np.maximum(ends, np.minimum(first + window, periods)[:, None])
    levels = divide(trailing_mean(sales, window), trailing_mean(exposure, window))
    return np.take_along_axis(levels.astype(np.float32), ends - 1, axis=1)


def around_occurrences(
    sales: Floats, exposure: Floats, factors: Floats, table: Ints, width: int
) -> Floats:
    """Two [rows, occurrences, periods around each]: the sales, and what was expected of them.

    Each occurrence's level comes from the `width` periods at the two ends of its window. It is 0,
    which leaves the occurrence out, where the ends differ twofold: a season turned there.
    """
    inside = (table >= 0) & (table < sales.shape[1])
    sold, open_, factors = (x.take(table, 1, mode="clip") for x in (sales, exposure, factors))
    sold, due = sold * inside, open_ * factors * inside
    whole, early, late = (
        divide(sold[..., cells].sum(axis=2), due[..., cells].sum(axis=2), np.nan)
        for cells in (slice(None), slice(width), slice(-width, None))
    )
    # The floor gives an item that sells only at the event a level too.
    floor, low, high = np.fmax(whole, 0) / 20, np.fmin(early, late), np.fmax(early, late)
    level = np.where(high <= 2 * low + 4 * floor, np.maximum((low + high) / 2, floor), 0)
    return np.array([sold, due * level[..., None]], np.float32)


def interpolated(weighted: Floats, weights: Floats, places: Floats, periods: int) -> Floats:
    """Two arrays of `weighted` values over their `weights`, each drawn straight between places."""
    position = np.interp(np.arange(periods), places, np.arange(len(places)))
    below = np.minimum(position.astype(int), len(places) - 2)
    share = np.float32(position - below)
    top, bottom = (
        x.take(below, -1) * (1 - share) + x.take(below + 1, -1) * share for x in (weighted, weights)
    )
    return np.asarray(top / bottom, np.float32)

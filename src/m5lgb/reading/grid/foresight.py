"""Whether a column was known ahead, or was only rung up with the sales.

A backtest that is given the latter sees the future. Till lines show a price or a flag only when
something sells, and a discount on a large order gives that order away.
"""

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.reading.grid.cells import Cells

_STRAYS = 2  # cells: so few exceptions are mistakes, and prove nothing
_MOST_UNEVEN = 0.05
_LARGEST_LIFT = 10  # how much rarer a day without sales may be in a promotion


def varies(cells: Cells, values: Floats, share: float = 0.0) -> bool:
    """Whether rows differ in over that `share` of the cells, so that a mean follows the sales.

    It does not if each series has the same number of rows in every cell, as for several stores.
    """
    if len(cells.starts) == len(values):
        return False
    low, high = (end.reduceat(values, cells.starts) for end in (np.fmin, np.fmax))
    counts, series = np.diff(cells.starts, append=len(values)), cells.series[cells.starts]
    uneven = (np.diff(counts) != 0) & (np.diff(series) == 0)
    differing = (low < high).sum() > max(share * (high != 0).sum(), _STRAYS)
    return bool(differing and uneven.mean() > _MOST_UNEVEN)


def has_every_row(cells: Cells) -> bool:
    """One row for nearly every trading period of each series, from its first on."""
    return len(cells.starts) == len(cells.series) and _absent_share(cells) <= 0.05


def is_listed_without_sales(cells: Cells, values: Floats, units: Floats) -> bool:
    """Whether rows of no sales were added where a flag was on. Voided lines are not enough."""
    on, unsold = cells.total(np.nan_to_num(values)) > 0, cells.total(np.abs(units)) == 0
    if not on.any():
        return False
    elsewhere = unsold[~on].mean() if not on.all() else 0
    return bool(unsold[on].mean() > max(_absent_share(cells) / _LARGEST_LIFT, 3 * elsewhere))


def _absent_share(cells: Cells) -> float:
    series, periods = cells.occupied
    later = np.cumsum(np.bincount(periods)[::-1] > 0)[::-1]  # trading periods from each one on
    first = np.full(cells.shape[0], len(later))
    np.minimum.at(first, series, periods)
    return float(1 - len(periods) / later[first[first < len(later)]].sum())

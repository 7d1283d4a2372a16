"""Whether a column was known ahead, or was only rung up with the sales.

A backtest that is given the latter sees the future. Till lines show a price or a flag only when
something sells, and a discount on a large order gives that order away. Each part of a table is
tallied, and the sum of the tallies is judged.
"""

from collections import Counter

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.reading.grid.cells import Cells

_STRAYS = 2  # cells: so few exceptions are mistakes, and prove nothing
_MOST_UNEVEN = 0.05
_LARGEST_LIFT = 10  # how much rarer a day without sales may be in a promotion


def tally(cells: Cells, values: Floats, units: Floats) -> Counter[str]:
    on = cells.total(values if cells.are_single else np.nan_to_num(values)) > 0
    unsold, rows = cells.total(np.abs(units)) == 0, len(values)
    later = np.cumsum([0, *cells.trading[::-1]])[::-1]  # trading periods from each one on
    due = int(later[cells.first_periods(np.ones(rows, bool))].sum())
    masks = {"on": on, "unsold": unsold, "on_unsold": on & unsold}
    if cells.are_single:
        masks["nonzero"] = values != 0
    else:
        low, high = (end.reduceat(values, cells.starts) for end in (np.fmin, np.fmax))
        uneven = (np.diff(cells.sizes) != 0) & (np.diff(cells.occupied // len(cells.trading)) == 0)
        masks |= {"nonzero": high != 0, "differing": low < high, "uneven": uneven}
    counts = {name: int(np.count_nonzero(mask)) for name, mask in masks.items()}
    return Counter(rows=rows, cells=len(on), due=due, **counts)


def varies(counts: Counter[str], share: float = 0.0) -> bool:
    """Return whether rows differ in over that `share` of the cells, so that a mean follows sales.

    It does not if each series has the same number of rows in every cell, as for several stores.
    """
    differs = counts["differing"] > max(share * counts["nonzero"], _STRAYS)
    return differs and counts["uneven"] > _MOST_UNEVEN * (counts["cells"] - 1)


def has_every_row(counts: Counter[str]) -> bool:
    """Return whether there is one row for nearly every trading period, from each series' first."""
    return counts["rows"] == counts["cells"] >= 0.95 * counts["due"]


def is_listed_without_sales(counts: Counter[str]) -> bool:
    """Return whether rows of no sales were added where a flag was on, beyond voided lines."""
    elsewhere = (counts["unsold"] - counts["on_unsold"]) / max(counts["cells"] - counts["on"], 1)
    absent = 1 - counts["cells"] / counts["due"]
    return counts["on_unsold"] > counts["on"] * max(absent / _LARGEST_LIFT, 3 * elsewhere)

"""A backtest window: what was known at an origin, and apart from it, what happened next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.hierarchy import Hierarchy, group_index
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError


@dataclass(frozen=True, eq=False)
class Window:
    panel: Panel
    origin: int
    # A model's backtest within its own history has nothing to hide, and is spared a copy.
    inner: bool = False
    gap: int = 0  # periods up to the origin that count for scales and weights, but no model sees

    @cached_property
    def history(self) -> Panel:
        return self.panel.cut(self.origin, copy=not self.inner)

    @cached_property
    def seen(self) -> Panel:
        """What a model is given. Its horizon spans the gap, so a forecast's last periods count."""
        if not self.gap:
            return self.history
        return self.panel.cut(self.origin - self.gap, self.panel.horizon + self.gap)

    def sales(self) -> Floats:
        """Return the series' sales over the horizon; NaN where unknown or beyond the data."""
        seen = self.panel.sales[:, self.origin : self.origin + self.panel.horizon]
        return np.pad(
            seen, ((0, 0), (0, self.panel.horizon - seen.shape[1])), constant_values=np.nan
        )

    def truth(self, mean: Floats) -> Floats:
        """Return every node's sales, to hold against a forecast whose node means are `mean`.

        In a sum, an unknown value counts as its own forecast, so it adds no error. A node is
        unknown only when all of its series are.
        """
        return summed_truth(self.panel.hierarchy, self.sales(), mean)


def summed_truth(hierarchy: Hierarchy, sales: Floats, mean: Floats) -> Floats:
    """Return every node's sales from the series', as `Window.truth` describes."""
    unknown = np.isnan(sales)
    summed = hierarchy.aggregate(np.where(unknown, mean[hierarchy.bottom], sales))
    return np.where(hierarchy.aggregate(np.where(unknown, 0.0, 1.0)) > 0, summed, np.nan)


def some_items(history: Panel, most_series: int | None, until: int | None = None) -> Panel:
    """Return about so many series, in whole items spread from the best seller to the worst.

    They are ranked by the year before the period `until`, or else by the last year.
    """
    if most_series is None or len(history) <= most_series:
        return history

    def sample() -> Panel:
        item = history.roles.get("item")
        items = group_index(history.series, [item] if item else history.keys)
        sold = np.nansum(history.sales[:, :until][:, -history.frequency.periods(364) :], axis=1)
        ranked = np.argsort(-np.bincount(items, sold), kind="stable")
        step = min(-(-len(history) // most_series), len(ranked))
        return history.take(np.flatnonzero(np.isin(items, ranked[step // 2 :: step])))

    return history.derived(("some items", most_series, until), sample)


def earlier_origins(history: Panel, count: int) -> list[int]:
    """Return one or more origins, whole horizons back, in the history's later two thirds."""
    if history.periods < 2:
        raise InputError("A backtest needs at least two periods of sales. Give a longer history.")
    wanted = (history.periods - back * history.horizon for back in range(1, count + 1))
    usable = [origin for origin in wanted if origin >= history.periods / 3]
    return usable or [(history.periods + 1) // 2]

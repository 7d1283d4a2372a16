"""A node's sales and known columns, for a chart."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from m5lgb.data.arrays import Floats, Ints, from_first_sale
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.data.switches import column_drivers
from m5lgb.planning.nodes import members, sales_of

_SAMPLE = 300  # of a sum's series, whose prices and promotions stand for all


@dataclass(frozen=True, eq=False)
class NodeInputs:
    """One node's values from the period `start` on."""

    history: Panel
    node: int
    start: int

    @cached_property
    def demand(self) -> Floats:
        sales = from_first_sale(sales_of(self.history, self.node, self.start)[None])[0]
        if self.history.closed is not None:
            sales[self._mean(self.history.closed)[: len(sales)] > 0.999] = np.nan
        return np.asarray(sales)

    def known(self) -> Iterator[tuple[str, str, Floats]]:
        """Yield each known column's name, driver and values."""
        for name, driver in column_drivers(self.history).items():
            yield name, driver, self._mean(self.history.known[name])

    def _mean(self, grid: Grid) -> Floats:
        rows, shares = self.sample
        return np.asarray(shares @ np.nan_to_num(grid.take(rows).dense(self.start)))

    @cached_property
    def sample(self) -> tuple[Ints, Floats]:
        """The node's best-selling series of late, and their shares."""
        rows = members(self.history, self.node)
        sold = np.nansum(self.history.sales[rows, self.history.start_of_last(91) :], axis=1) + 1e-6
        top = np.argsort(-sold, kind="stable")[:_SAMPLE]
        return rows[top], sold[top] / sold[top].sum()

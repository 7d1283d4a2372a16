"""Features of columns that are known only up to the origin, such as footfall or the weather."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from m5lgb.data.arrays import divide, trailing_mean
from m5lgb.data.grid import Grid
from m5lgb.features.base import Column, Context, Feature, grid_value


class Past(Feature):
    """How far each column's mean over the latest `days` lies from its mean over `against` days.

    It is a share of the column's usual size. The values themselves would let trees name the date.
    """

    kind: Literal["past"] = "past"
    days: tuple[PositiveInt, ...] = (7, 28)  # the recent windows, in days
    against: PositiveInt = 182  # the days whose mean counts as usual

    def columns(self, context: Context) -> Iterator[Column]:
        [longer], end = context.periods((self.against,), least=2), context.end(real_sales=True)
        for name, grid in context.history.past.items():
            values = grid.values[:, grid.columns]
            usual, size = trailing_mean(values, longer), trailing_mean(np.abs(values), longer)
            for window in context.periods(self.days):
                change = Grid.from_values(
                    divide(trailing_mean(values, window) - usual, size), grid.rows
                )
                yield Column(f"past_{name}_{window}", grid_value(change, end))

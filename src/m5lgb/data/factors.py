"""The multipliers that the calendar puts on each series' level."""

from dataclasses import dataclass

import numpy as np

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.grid import Grid

LEAST_FACTOR = 0.3  # under this, a period tells a model of counts too little of the level


@dataclass(frozen=True, eq=False)
class Factors:
    """A product of grids, each of which has a row for a group, an item or a series."""

    grids: tuple[Grid, ...]
    lifts: Grid | None = None  # the one among them that holds the effects of offers

    @classmethod
    def ones(cls, series: int, periods: int) -> "Factors":
        return cls((Grid.constant(1, series, periods),))

    def product(self, rows: slice | Ints, periods: slice = slice(None)) -> Floats:
        product = self.grids[0].values[self.grids[0].rows[rows], periods]
        for grid in self.grids[1:]:
            product *= grid.values[grid.rows[rows], periods]
        return product

    def at(self, series: Ints, periods: Ints) -> Floats:
        return np.asarray(np.prod([grid.at(series, periods) for grid in self.grids], axis=0))

    def take(self, rows: slice | Ints) -> "Factors":
        grids = {grid: grid.take(rows) for grid in self.grids}
        return Factors(tuple(grids.values()), self.lifts and grids[self.lifts])

    def times(self, values: Floats, rows: Ints) -> "Factors":
        """Return the values times these rows' factors. A row of -1 is left as it is."""
        padded = np.vstack([values, np.ones((1, values.shape[1]), np.float32)])
        return Factors((*self.grids, Grid.from_values(padded, rows)), self.lifts)

    def without_lifts(self) -> "Factors":
        return Factors(tuple(grid for grid in self.grids if grid is not self.lifts))

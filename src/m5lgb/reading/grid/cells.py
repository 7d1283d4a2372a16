"""Rows of a long table, gathered into series-by-period arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints, divide


@dataclass(frozen=True, eq=False)
class Cells:
    """Where each row belongs. Those of one cell follow each other."""

    flat: Ints  # its series times the number of periods, plus its period
    count: int  # of the series
    trading: Bools  # for each period, whether any series of the whole table has a row in it

    @cached_property
    def has_row(self) -> Bools:
        table = np.zeros((self.count, len(self.trading)), bool)
        table.ravel()[self.flat] = True
        return table

    @cached_property
    def are_single(self) -> bool:
        """Whether each row has a cell to itself."""
        return bool(np.count_nonzero(self.has_row) == len(self.flat))

    @cached_property
    def starts(self) -> Ints:
        """The first row of each occupied cell."""
        return np.flatnonzero(np.diff(self.flat, prepend=-1))

    @property
    def occupied(self) -> Ints:
        return self.flat if self.are_single else self.flat[self.starts]

    @property
    def sizes(self) -> Ints:
        """The number of rows in each occupied cell."""
        return np.diff(self.starts, append=len(self.flat))

    def of_rows(self, by_cell: Bools) -> Bools:
        return by_cell if self.are_single else np.repeat(by_cell, self.sizes)

    def total(self, values: Floats) -> Floats:
        return values if self.are_single else np.add.reduceat(values, self.starts)

    def mean(self, values: Floats, weights: Floats | float = 1.0) -> Floats:
        """Return the mean of each cell's known values. Equal values give exactly that value."""
        if self.are_single:
            return values
        known = ~np.isnan(values) * weights
        mean = divide(self.total(np.nan_to_num(values) * known), self.total(known), np.nan)
        low, high = (end.reduceat(values, self.starts) for end in (np.fmin, np.fmax))
        return np.where(low == high, low, mean)

    def spread(self, by_cell: Floats, empty: float = np.nan) -> Floats:
        table = np.full((self.count, len(self.trading)), empty, np.float32)
        table.ravel()[self.occupied] = by_cell
        return table

    def first_periods(self, rows: Bools) -> Ints:
        """Return each series' first period with one of those rows, or else the end."""
        table = (
            self.has_row if rows.all() else Cells(self.flat[rows], self.count, self.trading).has_row
        )
        return np.where(table.any(axis=1), table.argmax(axis=1), len(self.trading))

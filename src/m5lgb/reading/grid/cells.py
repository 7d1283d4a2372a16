"""Rows of a long table, gathered into series-by-period arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.data.grid import is_flag
from m5lgb.reading.grid.stated import Stated, groupings, is_shared


@dataclass(frozen=True, eq=False)
class Cells:
    """Where each row belongs. Those of one cell follow each other."""

    series: Ints
    period: Ints
    shape: tuple[int, int]

    @cached_property
    def starts(self) -> Ints:
        """The first row of each occupied cell."""
        series, period = self.series, self.period
        moved = (series[1:] != series[:-1]) | (period[1:] != period[:-1])
        return np.flatnonzero(np.concatenate([np.ones(min(len(series), 1), bool), moved]))

    @cached_property
    def occupied(self) -> tuple[Ints, Ints]:
        """The series and the period of each."""
        rows = slice(None) if len(self.starts) == len(self.series) else self.starts
        return self.series[rows].astype(np.int64), self.period[rows].astype(np.int64)

    def total(self, values: Floats) -> Floats:
        return values if len(self.starts) == len(values) else np.add.reduceat(values, self.starts)

    def mean(self, values: Floats, weights: Floats | float = 1.0) -> Floats:
        """Over each cell's known values. Equal values give exactly that value."""
        if len(self.starts) == len(values):
            return values
        known = ~np.isnan(values) * weights
        mean = divide(self.total(np.nan_to_num(values) * known), self.total(known), np.nan)
        low, high = (end.reduceat(values, self.starts) for end in (np.fmin, np.fmax))
        return np.where(low == high, low, mean)

    def spread(self, by_cell: Floats, empty: float = np.nan) -> Floats:
        table = np.full(self.shape, empty, np.float32)
        table.ravel()[self.occupied[0] * self.shape[1] + self.occupied[1]] = by_cell
        return table

    def stated(self, values: Floats, series: pl.DataFrame) -> tuple[Stated, float]:
        """A column beside the sales, and the share of its values that the rows give."""
        by_cell = self.mean(values)
        known = ~np.isnan(by_cell)
        rows, periods = (index[known] for index in self.occupied)
        by_cell = by_cell[known].astype(np.float32)
        for groups in groupings(series):
            table = np.full((groups.max() + 1, self.shape[1]), np.nan, np.float32)
            places = groups[rows] * self.shape[1] + periods
            table.ravel()[places] = by_cell
            if is_shared(table, len(by_cell)) and (table.ravel()[places] == by_cell).all():
                break
        present = np.zeros(table.shape, bool)
        present[groups[self.occupied[0]], self.occupied[1]] = True
        since, until = (np.logical_or.accumulate(present[:, ::s], axis=1)[:, ::s] for s in (1, -1))
        coverage = present.sum() / (since & until & present.any(axis=0)).sum()
        return Stated(table, groups, len(by_cell), is_flag(by_cell)), float(coverage)

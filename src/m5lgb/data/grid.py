"""A series-by-period table that stores repeated rows and columns once."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from m5lgb.data.arrays import Floats, Ints, chunks


@dataclass(frozen=True, eq=False)
class Grid:
    """The value for series `s` in period `t` is `values[rows[s], columns[t]]`.

    Weekly prices share columns, and a state's SNAP days share a row. `columns` never decreases.
    """

    values: Floats
    rows: Ints
    columns: Ints

    @classmethod
    def from_values(cls, values: Floats, rows: Ints | None = None) -> Self:
        """Return a grid with a column per period, and by default a row per series."""
        rows = np.arange(len(values)) if rows is None else rows
        return cls(np.asarray(values, np.float32), rows, np.arange(values.shape[1]))

    @classmethod
    def constant(cls, value: float, series: int, periods: int) -> Self:
        return cls.from_values(np.full((1, periods), value), np.zeros(series, np.int64))

    def at(self, series: Ints, periods: Ints) -> Floats:
        return self.values[self.rows[series], self.columns[periods]]

    def dense(self, start: int = 0, stop: int | None = None) -> Floats:
        """Return all series over a span of periods."""
        return np.take(self.values, self.columns[start:stop], axis=1)[self.rows]

    def is_alike_within(self, groups: Ints) -> bool:
        """Return whether the series of each group have the same values."""
        leaders = self.rows[np.unique(groups, return_index=True)[1]][groups]
        rows, other = np.unique([self.rows, leaders], axis=1)
        return all(
            np.array_equal(self.values[rows[span]], self.values[other[span]], equal_nan=True)
            for span in chunks(len(rows))
        )

    def take(self, series: Ints | slice) -> Self:
        used, rows = np.unique(self.rows[series], return_inverse=True)
        return replace(self, values=self.values[used], rows=rows)

    def until(self, periods: int) -> Self:
        """Return the first `periods`, holding nothing of the later ones."""
        if periods >= len(self.columns):
            return self
        columns = self.columns[:periods]
        return replace(self, values=self.values[:, : columns[-1] + 1].copy(), columns=columns)

    def since(self, start: int) -> Self:
        first = self.columns[start]
        return replace(self, values=self.values[:, first:], columns=self.columns[start:] - first)

    def carried(self, periods: int) -> Self:
        """Return the grid at that length, with the last period repeated as needed."""
        kept = self.until(periods)
        return replace(kept, columns=np.pad(kept.columns, (0, periods - len(kept.columns)), "edge"))

    def padded(self, periods: int) -> Self:
        """Return the grid at that length, with zeros added as needed."""
        missing = periods - len(self.columns)
        if missing <= 0:
            return self.until(periods)
        columns = np.pad(self.columns, (0, missing), constant_values=self.values.shape[1])
        return replace(self, values=np.pad(self.values, ((0, 0), (0, 1))), columns=columns)


class FlagCounts(NamedTuple):
    """What tells a flag from other columns. The counts of a table's parts add up."""

    zeros: int
    ones: int
    size: int

    @classmethod
    def from_values(cls, values: Floats) -> "FlagCounts":
        return cls(
            int(np.count_nonzero(values == 0)), int(np.count_nonzero(values == 1)), values.size
        )

    @property
    def show_flag(self) -> bool:
        return bool(self.zeros > 0.2 * self.size or self.zeros + self.ones == self.size)


def is_flag(values: Floats) -> bool:
    """Return whether a known column is off unless told otherwise, as a promotion is."""
    return FlagCounts.from_values(values).show_flag

"""The levels at which series are summed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np
import polars as pl
from scipy import sparse

from m5lgb.data.arrays import Floats, Ints

Level = tuple[str, ...]
# A hierarchy holds its frame, so no other frame can take that id while it is here.
_in_use: WeakValueDictionary[tuple[int, tuple[Level, ...]], "Hierarchy"] = WeakValueDictionary()


def group_index(series: pl.DataFrame, columns: Sequence[str]) -> Ints:
    """Return each series' group, numbered in the sorted order of the columns' values."""
    if not columns:
        return np.zeros(series.height, np.int64)
    ranks = series.select(columns).to_struct().rank("dense")
    return ranks.to_numpy().astype(np.int64) - 1


def rows_among(table: pl.DataFrame, among: pl.DataFrame, keys: Sequence[str]) -> Ints:
    """Return for each row of `table` the row of `among` with the same keys, or -1."""
    if not keys:
        return np.zeros(table.height, np.int64)
    row = "\0row"  # a name that no key can have
    numbered = among.select(keys).with_row_index(row)
    matched = table.select(keys).join(numbered, list(keys), "left", maintain_order="left")
    return matched[row].cast(pl.Int64).fill_null(-1).to_numpy()


def summing_matrix(groups: Ints) -> sparse.csr_array:
    """Return the [groups, series] matrix whose product with a table sums its rows by group."""
    ones = np.ones(len(groups), np.float32)
    return sparse.csr_array((ones, (groups, np.arange(len(groups)))))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The levels of some series, numbered from 1. The last is the series, in their own order.

    A node is one series of any level. Arrays over nodes list the levels one after another.
    """

    series: pl.DataFrame
    levels: tuple[Level, ...]

    @classmethod
    def shared(cls, series: pl.DataFrame, levels: tuple[Level, ...]) -> "Hierarchy":
        """Return this very frame's hierarchy, which another cut of the panel may have made."""
        return _in_use.setdefault((id(series), levels), cls(series, levels))

    @property
    def numbers(self) -> range:
        return range(1, len(self.levels) + 1)

    @property
    def size(self) -> int:
        return int(self._edges[-1])

    @property
    def bottom(self) -> slice:
        return self.span(len(self.levels))

    def name(self, level: int) -> str:
        return " x ".join(self.levels[level - 1]) or "total"

    def span(self, level: int) -> slice:
        """Return where a level's nodes lie among all nodes."""
        return slice(int(self._edges[level - 1]), int(self._edges[level]))

    def positions(self, levels: Sequence[int]) -> Ints:
        """Return the nodes of some levels."""
        return np.concatenate([np.arange(self.size)[self.span(level)] for level in levels])

    def groups(self, level: int) -> Ints:
        """Return each series' node within a level."""
        return self._groups[level - 1]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The [nodes, series] summing matrix."""
        return sparse.vstack([summing_matrix(groups) for groups in self._groups], format="csr")

    def through_cells(self, levels: Sequence[int]) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return [nodes, cells] and [cells, series], whose product sums to those levels.

        A cell's series lie in the same nodes, so each need be added only once.
        """
        cells = np.zeros(self.series.height, np.int64)
        for groups in map(self.groups, levels):
            cells = cells * (groups.max() + 1) + groups
            _, firsts, cells = np.unique(cells, return_index=True, return_inverse=True)
        return self.matrix[self.positions(levels)][:, firsts], summing_matrix(cells)

    def aggregate(self, values: Floats) -> Floats:
        """Return the series' values summed to every node."""
        summed = np.empty((self.size, *values.shape[1:]))
        summed[self.bottom] = values
        flat = summed.reshape(self.size, -1)
        for level, finer, matrix in self._roll_ups:
            flat[self.span(level)] = matrix @ flat[self.span(finer)]
        return summed

    @cached_property
    def _roll_ups(self) -> list[tuple[int, int, sparse.csr_array]]:
        """Each upper level, the smallest of the later ones that sums to it, and their matrix."""
        firsts = [np.unique(groups, return_index=True)[1] for groups in self._groups]
        roll_ups = []
        for level in reversed(self.numbers[:-1]):
            groups = self.groups(level)
            for finer in sorted(self.numbers[level:], key=lambda n: len(firsts[n - 1])):
                if ((parents := groups[firsts[finer - 1]])[self.groups(finer)] == groups).all():
                    roll_ups.append((level, finer, summing_matrix(parents).astype(np.float64)))
                    break
        return roll_ups

    @cached_property
    def nodes(self) -> pl.DataFrame:
        """Each node's `level` and columns, which are null where they are summed over."""
        return pl.concat(self.level_nodes(level) for level in self.numbers)

    def level_nodes(self, level: int) -> pl.DataFrame:
        groups = self.groups(level)
        nodes = self.series[np.unique(groups, return_index=True)[1]]
        # A column that the keys settle, such as a store's state, is kept.
        summed = [
            pl.lit(None, pl.String).alias(name)
            for name in nodes.columns
            if not (self.levels[level - 1] and nodes[name][groups].equals(self.series[name]))
        ]
        # Series that are themselves sums already have a `level`, which must stay beside this one.
        nodes = nodes.with_columns(summed).rename({"level": "level of the sum"}, strict=False)
        return nodes.insert_column(0, pl.lit(level, pl.Int16).alias("level"))

    @cached_property
    def _groups(self) -> list[Ints]:
        upper = [group_index(self.series, level) for level in self.levels[:-1]]
        return [*upper, np.arange(self.series.height)]

    @cached_property
    def _edges(self) -> Ints:
        return np.cumsum([0, *(groups.max() + 1 for groups in self._groups)])

"""What a table's rows state of a column beside the sales, and how the other periods are filled.

A column that all series share, or all of a store, fills the gaps of those that have no row. Whether
it is shared shows only in the whole table, so each part only reports, and `Column` adds them up.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints, carry_forward
from m5lgb.data.grid import FlagCounts, Grid
from m5lgb.data.hierarchy import Level, group_index
from m5lgb.reading.grid.cells import Cells

_SHARED = 0.6  # the most values for each stated cell: with more, series hardly meet to disagree
_MOST_SHARED = 2**26  # groups x periods, so that the command holds 256 MiB of a column at the most
_BLANK = np.inf  # a row that states no value. NaN is no row.


def groupings(series: pl.DataFrame, periods: int) -> dict[Level, Ints]:
    """Return the groups that might share a column: all series, and those of each label."""
    groups = {names: group_index(series, names) for names in [(), *zip(series.columns)]}
    most = min(series.height - 1, _MOST_SHARED // periods)
    return {names: own for names, own in groups.items() if own.max() < most}


@dataclass(frozen=True, eq=False)
class Stated:
    """One part's report."""

    counts: Counter[str]
    shared: dict[Level, tuple[Ints, Floats]]  # a series of each group, and the groups' values

    @classmethod
    def of(
        cls,
        counts: Counter[str],
        cells: Cells,
        values: Floats,
        series: pl.DataFrame,
        levels: Iterable[Level],
    ) -> "Stated":
        """Return the report, with what shows a flag and its coverage added to the `counts`."""
        by_cell = cells.mean(values).astype(np.float32)
        blank = np.isnan(by_cell)
        zeros, ones, size = FlagCounts.from_values(by_cell)
        counts.update(zeros=zeros, ones=ones, stated=size - int(np.count_nonzero(blank)))
        counts.update(_coverage(cells.has_row, cells.trading))
        by_cell[blank] = _BLANK
        table = cells.spread(by_cell)
        agreed = {names: _by_group(table, group_index(series, names)) for names in levels}
        return cls(counts, {names: own for names, own in agreed.items() if own})


@dataclass(eq=False)
class Column:
    """The sum of all parts' reports."""

    groups: dict[Level, Ints]  # under which no two rows have disagreed so far
    trading: Bools
    counts: Counter[str] = field(default_factory=Counter)
    _tables: dict[Level, Floats] = field(default_factory=dict)

    def add(self, stated: Stated, places: Ints) -> None:
        """Take in the report of the series at those places."""
        self.counts.update(stated.counts)
        self.groups = {n: own for n, own in self.groups.items() if self._agrees(n, stated, places)}
        self._tables = {names: self._tables[names] for names in self.groups}

    def _agrees(self, names: Level, stated: Stated, places: Ints) -> bool:
        if names not in stated.shared:
            return False
        if names not in self._tables:
            shape = self.groups[names].max() + 1, len(self.trading)
            self._tables[names] = np.full(shape, np.nan, np.float32)
        members, values = stated.shared[names]
        rows = self.groups[names][places[members]]
        if (common := _in_common(np.stack([self._tables[names][rows], values]))) is not None:
            self._tables[names][rows] = common
        return common is not None

    @property
    def _level(self) -> Level | None:
        most = _SHARED * self.counts["stated"]
        return next((n for n, own in self._tables.items() if np.isfinite(own).sum() <= most), None)

    @property
    def coverage(self) -> float:
        """The share of the trading periods that have a row, between the first and the last."""
        counts = self.counts
        if (names := self._level) is not None:
            counts = _coverage(~np.isnan(self._tables[names]), self.trading)
        return counts["covered"] / counts["spanned"]

    @property
    def is_flag(self) -> bool:
        return FlagCounts(*(self.counts[name] for name in ("zeros", "ones", "stated"))).show_flag

    def shared(self) -> Grid | None:
        """Return the grid of all series, if they share the column."""
        if (names := self._level) is None:
            return None
        table = np.where(self._tables[names] == _BLANK, np.nan, self._tables[names])
        return Grid.from_values(filled(table, self.is_flag), self.groups[names])


def filled(table: Floats, is_flag: bool) -> Floats:
    """Return the table with a flag off in its gaps. Any other column keeps its last value."""
    return np.nan_to_num(table if is_flag else carry_forward(table))


def _by_group(table: Floats, groups: Ints) -> tuple[Ints, Floats] | None:
    order = np.argsort(groups, kind="stable")
    starts, values = np.flatnonzero(np.diff(groups[order], prepend=-1)), []
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        if (common := _in_common(table[order[start:stop]])) is None:
            return None
        values.append(common)
    return order[starts], np.array(values)


def _in_common(tables: Floats) -> Floats | None:
    """Return what the tables state, unless two of them differ."""
    least: Floats = np.fmin.reduce(tables)
    return None if ((tables > least) & (tables < _BLANK)).any() else least


def _coverage(has_row: Bools, trading: Bools) -> Counter[str]:
    has_row, before = has_row[has_row.any(axis=1)], np.cumsum([0, *trading])
    spans = before[len(trading) - has_row[:, ::-1].argmax(axis=1)] - before[has_row.argmax(axis=1)]
    return Counter(covered=int(np.count_nonzero(has_row)), spanned=int(spans.sum()))

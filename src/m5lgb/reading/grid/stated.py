"""A column's values as a table's rows state them, and how the periods without a row are filled.

A column that all series share, or all of a store, fills the gaps of those that have no row. So the
parts of a large table are joined first, and only then filled.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, carry_forward, chunks
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index

_SHARED = 0.6  # the most values for each stated cell: with more, series hardly meet to disagree


@dataclass(frozen=True, eq=False)
class Stated:
    table: Floats  # [groups, periods], NaN where no row says
    groups: Ints  # each series' row of the table
    cells: int  # the series and periods that gave a value
    is_flag: bool  # off in a gap. Any other column keeps its last value.

    def filled(self) -> Grid:
        values = self.table if self.is_flag else carry_forward(self.table)
        return Grid.of(np.nan_to_num(values), self.groups)


Pieces = list[tuple[Ints, Stated]]  # some series' places, and what their rows state


def groupings(series: pl.DataFrame) -> Iterator[Ints]:
    """The series that might share a column: all, those of each label, and lastly none."""
    for names in [[], *([name] for name in series.columns), series.columns]:
        yield group_index(series, names)


def is_shared(table: Floats, cells: int) -> bool:
    return bool(np.count_nonzero(~np.isnan(table)) <= _SHARED * cells)


def joined(pieces: Pieces, series: pl.DataFrame) -> Grid:
    """The grid of all `series`, in which what some of them share is stored once."""
    first = pieces[0][1]
    if len(first.groups) == series.height:
        return first.filled()
    cells = sum(piece.cells for _, piece in pieces)
    for groups in groupings(series):
        table = _agreed(pieces, groups) if groups.max() + 1 < series.height else None
        if table is not None and is_shared(table, cells):
            return Stated(table, groups, cells, all(piece.is_flag for _, piece in pieces)).filled()
    values = np.zeros((series.height, first.table.shape[1]), np.float32)
    for places, piece in pieces:
        values[places] = piece.filled().dense()
    return Grid.of(values)


def _agreed(pieces: Pieces, groups: Ints) -> Floats | None:
    """What the rows state for each group, unless two of its series differ."""
    table = np.full((groups.max() + 1, pieces[0][1].table.shape[1]), np.nan, np.float32)
    for places, piece in pieces:
        targets, sources = np.unique([groups[places], piece.groups], axis=1)
        for span in chunks(len(sources)):
            values = piece.table[sources[span]]
            rows, periods = np.nonzero(~np.isnan(values))
            cells, stated = (targets[span][rows], periods), values[rows, periods]
            table[cells] = np.where(np.isnan(table[cells]), stated, table[cells])
            if (table[cells] != stated).any():
                return None
    return table

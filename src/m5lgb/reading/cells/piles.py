"""Rows on disk that are sorted by bucket, and the parts that ranges of buckets make."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints
from m5lgb.reading.cells.parts import Part, Workers, saved, scan

BUCKET, BUCKETS = "__bucket__", 2**14
_ORDER = "__order__"
_PART_CELLS = 24_000_000
# Every part reads a piece of every pile. With more parts than this, a piece would be far smaller
# than the row group that it costs, and the work would grow with the square of the rows.
_MOST_PIECES = 256
_ROW_GROUP = 32_768


@dataclass(frozen=True, eq=False)
class Pile:
    """Some rows in one file, sorted by their buckets."""

    path: Path
    edges: Ints  # each bucket's first row

    @classmethod
    def of(cls, table: pl.DataFrame, folder: Path) -> "Pile":
        table = table.with_row_index(_ORDER)
        buckets = table.drop_in_place(BUCKET).to_numpy()
        path = saved(table[np.argsort(buckets, kind="stable")], folder, _ROW_GROUP)
        return cls(path, np.append(0, np.bincount(buckets, minlength=BUCKETS).cumsum()))


@dataclass(frozen=True, eq=False)
class _Piece:
    """A pile's rows of the buckets from `first` on."""

    path: Path
    first: int
    edges: Ints

    def __len__(self) -> int:
        return int(self.edges[-1] - self.edges[0])

    def rows(self, with_buckets: bool) -> pl.LazyFrame:
        """In the order in which they were read."""
        rows = scan(self.path).slice(int(self.edges[0]), len(self))
        if with_buckets:
            buckets = np.arange(self.first, self.first + len(self.edges) - 1, dtype=np.uint16)
            rows = rows.with_columns(pl.Series(BUCKET, buckets.repeat(np.diff(self.edges))))
        return rows.sort(_ORDER).drop(_ORDER).with_columns(pl.col(pl.Categorical).cast(pl.String))


def parts_of(piles: list[Pile], width: int, workers: Workers) -> list[Part]:
    """Ranges of buckets, of about equal size."""
    rows = np.sum([pile.edges for pile in piles], axis=0)
    marks = np.linspace(0, rows[-1], -(-rows[-1] * width // _PART_CELLS) + 1)[1:-1]
    cuts = np.unique([0, *np.searchsorted(rows, marks), BUCKETS])
    return _parts(piles, cuts, workers)


def _parts(piles: list[Pile], cuts: Ints, workers: Workers) -> list[Part]:
    """Too many parts are first dealt out as a few stretches, each with fewer piles of its own."""
    count = len(cuts) - 1
    if count <= _MOST_PIECES:
        held = (_pieces(piles, first, stop) for first, stop in pairwise(cuts))
        return [partial(_joined, pieces) for pieces in held if pieces]
    stretches = min(-(-count // _MOST_PIECES), _MOST_PIECES)
    ends = np.linspace(0, count, stretches + 1).astype(int)
    parts = []
    for first, stop in pairwise(ends):
        heaps = _heaps(_pieces(piles, cuts[first], cuts[stop]), _most_rows(piles))
        fewer = list(workers.map(partial(_piled, workers.folder), heaps))
        parts += _parts(fewer, cuts[first : stop + 1], workers)
    for pile in piles:
        pile.path.unlink()
    return parts


def _pieces(piles: list[Pile], first: int, stop: int) -> list[_Piece]:
    pieces = (_Piece(pile.path, first, pile.edges[first : stop + 1]) for pile in piles)
    return [piece for piece in pieces if len(piece)]


def _most_rows(piles: list[Pile]) -> int:
    return max((int(pile.edges[-1]) for pile in piles), default=0)


def _heaps(pieces: list[_Piece], most_rows: int) -> Iterator[list[_Piece]]:
    heap: list[_Piece] = []
    for piece in pieces:
        if sum(map(len, heap)) + len(piece) > most_rows:
            yield heap
            heap = []
        heap.append(piece)
    if heap:
        yield heap


def _piled(folder: Path, pieces: list[_Piece]) -> Pile:
    return Pile.of(_joined(pieces, with_buckets=True).collect(), folder)


def _joined(pieces: list[_Piece], with_buckets: bool = False) -> pl.LazyFrame:
    rows = (piece.rows(with_buckets) for piece in pieces)
    return pl.concat(rows, how="diagonal_relaxed", rechunk=True)

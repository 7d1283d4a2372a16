"""Rows on disk that are sorted by bucket, and the parts that ranges of buckets make."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints
from m5lgb.reading.cells.coded import CODE, Coded, decoded, distinct
from m5lgb.reading.cells.parts import Part, Workers, saved, scan

BUCKET, BUCKETS = "__bucket__", 2**14
_ORDER = "__order__"
_PART_CELLS = 24_000_000
# Every part reads a piece of every pile, which is work that grows with the square of the rows.
# With about this many parts, reading a pile's pieces costs as much as dealing it again.
_MOST_PIECES = 1024
_ROW_GROUP, _LABEL_GROUP = 16_384, 1024


@dataclass(frozen=True, eq=False)
class Pile:
    """Some rows in one file and their labels in another, both sorted by their buckets."""

    rows: Path
    labels: Path
    columns: list[str]
    edges: Ints  # [rows and labels, buckets + 1]: each bucket's first

    @classmethod
    def of(cls, table: Coded, folder: Path) -> "Pile":
        """One of the table's labels is the BUCKET."""
        labels, places = distinct(table.labels)
        order = labels[BUCKET].arg_sort()
        labels, codes = labels[order], order.arg_sort()[places].gather(table.rows[CODE])
        buckets = labels[BUCKET].to_numpy()
        of_rows = buckets[codes.to_numpy()]
        rows = table.rows.with_columns(codes.alias(CODE)).with_row_index(_ORDER)
        rows = rows[np.argsort(of_rows, kind="stable")]
        counts = [np.bincount(each, minlength=BUCKETS) for each in (of_rows, buckets)]
        edges = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))
        return cls(
            saved(rows, folder, _ROW_GROUP),
            saved(labels, folder, _LABEL_GROUP),
            table.columns,
            edges,
        )


@dataclass(frozen=True, eq=False)
class _Piece:
    """A pile's rows of some buckets. Its `edges` are only the first and the last."""

    pile: Pile

    @classmethod
    def of(cls, pile: Pile, first: int, stop: int) -> "_Piece":
        return cls(replace(pile, edges=pile.edges[:, [first, stop]]))

    def __len__(self) -> int:
        return int(np.ptp(self.pile.edges[0]))

    def read(self) -> Coded:
        """In the order in which the rows were first read."""
        pile = self.pile
        of_rows, of_labels = (slice(*ends) for ends in pile.edges.tolist())
        rows = scan(pile.rows)[of_rows].sort(_ORDER).drop(_ORDER)
        rows = rows.with_columns(pl.col(CODE) - of_labels.start)
        return Coded(rows.collect(), scan(pile.labels)[of_labels].collect(), pile.columns)


def parts_of(piles: list[Pile], width: int, workers: Workers) -> list[Part]:
    """Ranges of buckets, of about equal size."""
    rows = np.sum([pile.edges[0] for pile in piles], axis=0)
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
        pile.rows.unlink()
        pile.labels.unlink()
    return parts


def _pieces(piles: list[Pile], first: int, stop: int) -> list[_Piece]:
    pieces = (_Piece.of(pile, first, stop) for pile in piles)
    return [piece for piece in pieces if len(piece)]


def _most_rows(piles: list[Pile]) -> int:
    return max((int(pile.edges[0, -1]) for pile in piles), default=0)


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
    return Pile.of(Coded.concat([piece.read() for piece in pieces]), folder)


def _joined(pieces: list[_Piece]) -> pl.LazyFrame:
    table = Coded.concat([piece.read() for piece in pieces])
    return decoded(table.rows.lazy(), table.labels, table.columns)

"""Dealing coded rows out to files by a hash of their items, so that each item's rows meet.

The rows come a pile at a time, and each pile is dealt out in the same few hands. A hand that is
too large for a part is dealt out again, by another hash.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

from m5lgb.reading.cells.coded import LABELS, Coded, Part, Saved
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.sources.files import Block

_PART_CELLS = 24_000_000  # rows x columns: about 400 MiB once they are decoded
_PILE_CELLS = 64_000_000  # dealt at once. Each pile makes a file for each hand, so few are quicker.
_HANDS = 32  # M5 as a long table is then dealt once, and 30 times as much twice
_HAND = "__hand__"
Table = TypeVar("Table", bound=Part | Block)
Item = Callable[[pl.DataFrame], pl.Series]  # gives the item of each row of labels


def parts_of(tables: Iterable[Coded], item: Item, workers: Workers) -> list[Saved]:
    """Return the rows as parts with whole items, each in the order in which its rows came."""
    piles = map(partial(_dealt, item, workers.folder, 0, _HANDS), piled(tables, _PILE_CELLS))
    hands = _shared_out(_hands(piles), item, workers, 1)
    parts = []
    for hand, part in zip(hands, workers.map(partial(_joined, workers.folder), hands), strict=True):
        parts.append(part)
        _remove(hand)
    return parts


def _shared_out(
    hands: list[list[Saved]], item: Item, workers: Workers, deal: int
) -> list[list[Saved]]:
    """Return the files that make up each part. Small hands share one."""
    parts: list[list[Saved]] = []
    for hand in hands:
        if _cells(hand) > _PART_CELLS and len(hands) > 1:  # or else one item has all its rows
            count = min(2 * _cells(hand) // _PART_CELLS + 1, _HANDS)
            piles = workers.map(
                partial(_dealt, item, workers.folder, deal, count), piled(hand, _PILE_CELLS)
            )
            parts += _shared_out(_hands(piles), item, workers, deal + 1)
            _remove(hand)
        elif parts and _cells(parts[-1] + hand) <= _PART_CELLS:
            parts[-1] += hand
        else:
            parts.append(hand)
    return parts


def piled(tables: Iterable[Table], most_cells: int) -> Iterator[list[Table]]:
    """Yield the tables, as many at a time as reach so many cells."""
    pile, cells = [], 0
    for table in tables:
        pile.append(table)
        if (cells := cells + table.height * table.width) >= most_cells:
            yield pile
            pile, cells = [], 0
    if pile:
        yield pile


def _dealt(
    item: Item, folder: Path, deal: int, count: int, pile: Sequence[Part]
) -> dict[int, Saved]:
    """Return a file for each hand."""

    def hand(labels: pl.DataFrame) -> pl.Series:
        return (item(labels).hash(deal) % count).cast(pl.UInt8).alias(_HAND)

    table = Coded.concat([part.load() for part in pile])
    rows = table.rows.with_columns(table.by_row(table.values[LABELS].columns, hand))
    hands = rows.partition_by(_HAND, include_key=False, as_dict=True)
    return {number: table.having(own).saved(folder) for (number,), own in hands.items()}


def _hands(piles: Iterable[dict[int, Saved]]) -> list[list[Saved]]:
    files = list(piles)
    return [[pile[n] for pile in files if n in pile] for n in sorted(set[int]().union(*files))]


def _joined(folder: Path, files: list[Saved]) -> Saved:
    return Coded.concat([file.load() for file in files]).saved(folder)


def _remove(files: Iterable[Saved]) -> None:
    for file in files:
        file.remove()


def _cells(tables: Sequence[Part]) -> int:
    return sum(table.height * table.width for table in tables)

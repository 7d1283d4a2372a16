"""From the blocks of a table to its parts. A large table is dealt out by a hash of its items."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from m5lgb.reading.cells import blanks, layouts
from m5lgb.reading.cells.coded import Coded
from m5lgb.reading.cells.parts import Parts, Workers
from m5lgb.reading.cells.piles import BUCKET, BUCKETS, Pile, parts_of
from m5lgb.reading.grid import series
from m5lgb.reading.roles import columns, filters
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.settings import Columns, TableSettings
from m5lgb.reading.sheet import FILE, Reading
from m5lgb.reading.sources import files
from m5lgb.reading.sources.files import Block, Slice, loaded
from m5lgb.reading.values import ids

_WHOLE_CELLS = 25_000_000  # rows x columns, up to which a table is read as one: about 1 GiB
_PILE_CELLS = 64_000_000  # dealt at once. Each part reads a piece of each pile, so few are quicker.
_AS_TEXT = 5  # times the room that a block takes in a pile, while it waits in memory


@dataclass(frozen=True, eq=False)
class Dealt:
    parts: Parts
    columns: Columns  # the settings that describe the table now that it is long
    may_overlap: bool = False  # its rows come from several files, and were not yet compared


@contextmanager
def long_parts(
    blocks: Iterable[Block],
    settings: TableSettings,
    reading: Reading,
    hire: Callable[[], Workers] | None = None,
) -> Iterator[Dealt]:
    """A row per observation. `hire` is called only if the table is large."""
    blocks, head, cells = iter(blocks), [], 0
    for block in blocks:
        head.append(block)
        if (cells := cells + _cells(block)) > _WHOLE_CELLS:
            break
    else:
        table, given = layouts.one_long_table(files.by_file(head), settings.columns, reading)
        del head, block
        yield Dealt(Parts([table.lazy]), given)
        return
    workers = hire() if hire else None
    with TemporaryDirectory(prefix="m5lgb-", dir=workers.folder if workers else None) as name:
        workers = replace(workers, folder=Path(name)) if workers else Workers(Path(name))
        yield _dealt(head, blocks, settings, reading, workers)


def _cells(block: Block) -> int:
    """A wide table's dates each become a row of several columns."""
    return block.height * block.width * (6 if block.width > 100 else 1)


@dataclass(frozen=True, eq=False)
class _Dealer:
    settings: TableSettings
    roles: Assignment
    key: str | None
    like: pl.DataFrame  # the first row
    folder: Path

    def __call__(self, blocks: list[Block], reading: Reading) -> tuple[Pile, set[str]]:
        """Also the names of the blocks' files."""
        tables, names = [], set()
        for block in map(loaded, blocks):
            names.add(block[FILE][0])
            tables.append(self._coded(self._long(block, reading)))
        table = Coded.concat(tables)
        del tables
        return Pile.of(table, self.folder), names

    def _long(self, block: pl.DataFrame, reading: Reading) -> pl.DataFrame:
        table = layouts.long_table(block, self.settings.columns, reading)[0]
        table, roles = layouts.stack([self.like, table]).slice(1), self.roles
        if not reading.dates_across:
            labels = [roles.date, *roles.keys, *roles.attributes]
            table = blanks.with_labels_filled(table, labels, reading, roles.attributes)
        return filters.kept(table, self.settings, reading)

    def _coded(self, table: pl.DataFrame) -> Coded:
        coded = Coded.of(table, [FILE, *self.roles.keys, *self.roles.attributes])
        labels, buckets = coded.labels, pl.lit(0, pl.UInt16)
        if self.key is not None and table.height:
            values = labels[self.key].unique()
            # By its form, so that 007 and 7 meet.
            hashes = (ids.form(series.as_text(values)).hash() % BUCKETS).cast(pl.UInt16)
            buckets = pl.lit(labels[self.key].replace_strict(values, hashes))
        # Sales in the order of their dates have nearly as many labels in a block as rows.
        compact = pl.col(pl.String).cast(pl.Categorical)
        return replace(coded, labels=labels.with_columns(compact, buckets.alias(BUCKET)))


def _dealt(
    head: list[Block],
    rest: Iterator[Block],
    settings: TableSettings,
    reading: Reading,
    workers: Workers,
) -> Dealt:
    dealer, given = _dealer(head, settings, reading, workers.folder)
    blocks = chain((head.pop(0) for _ in range(len(head))), rest)
    results = [dealer([next(blocks)], reading)]  # which settles the layout for all
    results += workers.noting(dealer, _heaps(blocks), reading)
    names = set().union(*(files for _, files in results))
    reading.count("Files read", len(names) * (len(names) > 1))
    held = parts_of([pile for pile, _ in results], dealer.like.width, workers)
    # If no row is left, the first one stands for all in the refusal.
    return Dealt(Parts(held or [dealer.like.lazy], workers), given, len(names) > 1)


def _dealer(
    head: list[Block], settings: TableSettings, reading: Reading, folder: Path
) -> tuple[_Dealer, Columns]:
    long = [layouts.long_table(loaded(b), settings.columns, reading.aside()) for b in head[:4]]
    first, given = long[0]
    roles = columns.assign(first, given)
    key = _item_key(layouts.stack([table for table, _ in long]), roles, settings)
    return _Dealer(settings, roles, key, first.head(1).rechunk(), folder), given


def _item_key(table: pl.DataFrame, roles: Assignment, settings: TableSettings) -> str | None:
    """The item, or if no key is that, the one with the most values in the first blocks."""
    keys = table.select(roles.keys).unique()
    given = {role: name for role, name in settings.roles.items() if name in roles.keys}
    finest = max(roles.keys, key=lambda name: keys[name].n_unique(), default=None)
    return series.roles(keys, roles.keys, given).get("item", finest)


def _heaps(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    heap, cells = [], 0
    for block in blocks:
        heap.append(block)
        cells += _cells(block) * (1 if isinstance(block, Slice) else _AS_TEXT)
        if cells >= _PILE_CELLS:
            yield heap
            heap, cells = [], 0
    if heap:
        yield heap

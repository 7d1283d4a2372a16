"""A long table in parts that each hold whole series, so that memory does not follow its rows.

A small table is one part, in memory. A large one is dealt out by its finest key to temporary files.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, count, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from m5lgb.data.storage import atomic
from m5lgb.data.tables import blanks, columns, files, filters, ids, layouts
from m5lgb.data.tables.series import as_text
from m5lgb.data.tables.settings import Columns, TableSettings
from m5lgb.data.tables.sheet import FILE, ORIGIN, Reading

_WHOLE_CELLS = 25_000_000  # rows x columns, up to which a table is read as one: about 1 GiB
_PART_CELLS = 12_000_000
_BUCKETS = 4096
Change = Callable[[pl.DataFrame], pl.DataFrame]


@dataclass(frozen=True, eq=False)
class Parts:
    held: list[pl.DataFrame | Path]
    scratch: Iterator[Path] | None = None  # new files, if the parts lie on disk

    @classmethod
    def of(cls, tables: Iterable[pl.DataFrame], scratch: Iterator[Path] | None) -> "Parts":
        kept = (table for table in tables if table.height)
        return cls(
            [table if scratch is None else _saved(table, scratch) for table in kept], scratch
        )

    def __len__(self) -> int:
        return len(self.held)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (own.collect() for own in self._scans())

    def changed(self, change: Change) -> "Parts":
        return Parts.of(map(change, self), self.scratch)

    def gathered(self, query: Callable[[pl.LazyFrame], pl.LazyFrame]) -> pl.DataFrame:
        return pl.concat([query(own).collect() for own in self._scans()], how="diagonal")

    def sample(self, rows: Callable[[pl.LazyFrame], pl.LazyFrame]) -> pl.DataFrame:
        """The whole first part, and some `rows` of each other."""
        first, *others = self._scans()
        tables = [first.collect(), *(rows(own).collect() for own in others)]
        return pl.concat(tables, how="diagonal")

    def _scans(self) -> list[pl.LazyFrame]:
        return [_scan(own) if isinstance(own, Path) else own.lazy() for own in self.held]


@contextmanager
def long_parts(
    blocks: Iterable[pl.DataFrame], settings: TableSettings, reading: Reading
) -> Iterator[tuple[Parts, Columns]]:
    """A row per observation, and the settings that now describe it."""
    blocks, head, cells = iter(blocks), [], 0
    for block in blocks:
        head.append(block)
        if (cells := cells + _cells(block)) > _WHOLE_CELLS:
            break
    else:
        table, given = layouts.one_long_table(files.by_file(head), settings.columns, reading)
        del head, block
        yield Parts([table]), given
        return
    with TemporaryDirectory(prefix="m5lgb-") as folder:
        dealer = _Dealer(settings, reading, (Path(folder, f"{n}.parquet") for n in count()))
        yield dealer.parts(head, blocks)


def _cells(block: pl.DataFrame) -> int:
    """A wide table's dates each become a row of several columns."""
    return block.height * block.width * (6 if block.width > 100 else 1)


class _Dealer:
    """Saves each block sorted by a hash of its key, and then gathers ranges of that hash."""

    def __init__(self, settings: TableSettings, reading: Reading, scratch: Iterator[Path]) -> None:
        self.settings, self.reading, self.scratch = settings, reading, scratch
        self.saved: list[tuple[Path, np.ndarray]] = []  # each with its buckets' first rows
        self.names: set[str] = set()

    def parts(
        self, head: list[pl.DataFrame], rest: Iterator[pl.DataFrame]
    ) -> tuple[Parts, Columns]:
        first, given = layouts.long_table(head[0], self.settings.columns, self.reading.aside())
        own = columns.assign(first, given)
        key, like = self._finest(own.keys, head), first.head(1)
        del first
        for block in chain((head.pop(0) for _ in range(len(head))), rest):
            self.names.add(block[FILE][0])
            table = layouts.stack([like, self._long(block, self.reading)]).slice(1)
            if not self.reading.dates_across:
                table = blanks.with_labels_filled(
                    table, [own.date, *own.keys, *own.attributes], self.reading
                )
            self._deal(filters.kept(table, self.settings, self.reading), key)
        self.reading.count("Files read", len(self.names) * (len(self.names) > 1))
        # If no row is left, the first one stands for all in the refusal.
        return Parts.of(self._gathered(like.width) if self.saved else [like], self.scratch), given

    def _finest(self, keys: tuple[str, ...], head: list[pl.DataFrame]) -> str | None:
        """The key with the most values in the first blocks."""
        tables = (self._long(block, self.reading.aside()) for block in head[:4])
        values = layouts.stack(list(tables))
        return max(keys, key=lambda name: values[name].n_unique(), default=None)

    def _long(self, block: pl.DataFrame, reading: Reading) -> pl.DataFrame:
        return layouts.long_table(block, self.settings.columns, reading)[0]

    def _deal(self, table: pl.DataFrame, key: str | None) -> None:
        if table.is_empty():
            return
        buckets = np.zeros(table.height, np.uint16)
        if key is not None:
            values = table[key].unique()
            # By its form, so that 007 and 7 meet.
            hashes = (ids.form(as_text(values)).hash() % _BUCKETS).cast(pl.UInt16)
            buckets = table[key].replace_strict(values, hashes).to_numpy()
        edges = np.concatenate([[0], np.bincount(buckets, minlength=_BUCKETS).cumsum()])
        self.saved.append((_saved(table[np.argsort(buckets, kind="stable")], self.scratch), edges))

    def _gathered(self, width: int) -> Iterator[pl.DataFrame]:
        rows = np.sum([edges for _, edges in self.saved], axis=0)
        marks = np.linspace(0, rows[-1], -(-rows[-1] * width // _PART_CELLS) + 1)[1:-1]
        for first, stop in pairwise(np.unique([0, *np.searchsorted(rows, marks), _BUCKETS])):
            pieces = [
                _scan(path).slice(int(edges[first]), int(edges[stop] - edges[first]))
                for path, edges in self.saved
                if edges[stop] > edges[first]
            ]
            if pieces:
                table = (
                    pl.concat(pieces, how="vertical_relaxed")
                    .collect()
                    .sort(ORIGIN, maintain_order=True)
                )
                if len(self.names) > 1:
                    layouts.check_overlap(table, self.reading)
                yield table


def _saved(table: pl.DataFrame, scratch: Iterator[Path]) -> Path:
    with atomic(path := next(scratch)) as file:
        table.write_parquet(file, compression="lz4", statistics=False, row_group_size=16_384)
    return path


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)

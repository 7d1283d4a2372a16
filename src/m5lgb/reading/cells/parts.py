"""A long table in parts that each hold whole items, so that memory does not follow its rows.

A small table is one part, in memory. A large one lies in temporary files, and workers change or
sum up one part each.
"""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from m5lgb.data.storage import atomic
from m5lgb.reading.cells.coded import Coded, decoded
from m5lgb.reading.sheet import Reading

T = TypeVar("T")
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # as the built-in `map`
Part = Callable[[], pl.LazyFrame]
Change = Callable[[pl.DataFrame, Reading], tuple[pl.DataFrame, T]]


@dataclass(frozen=True)
class Workers:
    """Who reads a large table, and a folder that they all see."""

    folder: Path
    map: Map = map

    def noting(
        self, function: Callable[[Any, Reading], T], items: Iterable[Any], reading: Reading
    ) -> Iterator[T]:
        """`map`, with what each worker notes added to `reading` in the items' order."""
        for result, noted in self.map(partial(_noted, function, reading.aside()), items):
            reading.absorb(noted)
            yield result


def _noted(function: Callable[[Any, Reading], T], blank: Reading, item: Any) -> tuple[T, Reading]:
    reading = blank.aside()
    return function(item, reading), reading


@dataclass(frozen=True, eq=False)
class Parts:
    held: Sequence[Part]
    workers: Workers | None = None  # if the parts lie on disk

    def __len__(self) -> int:
        return len(self.held)

    def changed(self, change: Change[T], reading: Reading) -> tuple["Parts", list[T]]:
        """Also what else each change gives. The first part goes first, and settles the format."""
        step = partial(_changed, change, self.workers.folder if self.workers else None)
        results = [step(self.held[0], reading)]
        if self.workers:
            results += self.workers.noting(step, self.held[1:], reading)
        kept = [part for part, _ in results if part is not None]
        return replace(self, held=kept), [extra for _, extra in results]

    def summed_up(self, summary: Callable[[pl.LazyFrame], pl.DataFrame]) -> list[pl.DataFrame]:
        each = self.workers.map if self.workers else map
        return list(each(lambda part: summary(part()), self.held))

    def texts(self) -> "Parts":
        """For a question about the columns of text alone, in which repeated rows do not count."""
        held = (partial(scan, p.texts) if isinstance(p, _OnDisk) else p for p in self.held)
        return replace(self, held=list(held))

    def where(self, condition: pl.Expr) -> "Parts":
        """It may not look at text, which is then decoded only for the rows that meet it."""
        return replace(self, held=[partial(_where, part, condition) for part in self.held])

    def gathered(self, query: Callable[[pl.LazyFrame], pl.LazyFrame]) -> pl.DataFrame:
        return pl.concat(self.summed_up(lambda part: query(part).collect()), how="diagonal")


def _changed(
    change: Change[T], folder: Path | None, part: Part, reading: Reading
) -> tuple[Part | None, T]:
    table, extra = change(part().collect(), reading)
    if table.is_empty():
        return None, extra
    return table.lazy if folder is None else _OnDisk.of(table, folder), extra


@dataclass(frozen=True, eq=False)
class _OnDisk:
    rows: Path
    texts: Path
    columns: list[str]

    @classmethod
    def of(cls, table: pl.DataFrame, folder: Path) -> "_OnDisk":
        coded = Coded.of(table, table.select(pl.col(pl.String)).columns)
        return cls(saved(coded.rows, folder), saved(coded.labels, folder), coded.columns)

    def __call__(self, *conditions: pl.Expr) -> pl.LazyFrame:
        rows = scan(self.rows).filter(*conditions) if conditions else scan(self.rows)
        return decoded(rows, scan(self.texts).collect(), self.columns)


def _where(part: Part, condition: pl.Expr) -> pl.LazyFrame:
    return part(condition) if isinstance(part, _OnDisk) else part().filter(condition)


def saved(table: pl.DataFrame, folder: Path, row_group: int | None = None) -> Path:
    with atomic(path := folder / f"{uuid.uuid4().hex}.parquet", durable=False) as file:
        table.write_parquet(file, compression="lz4", statistics=False, row_group_size=row_group)
    return path


def scan(source: Path | bytes) -> pl.LazyFrame:
    return pl.scan_parquet(source, glob=False, hive_partitioning=False)

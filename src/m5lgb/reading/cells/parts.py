"""A long table in parts that each hold whole items, so that memory does not follow its rows.

A small table is one part, in memory. A large one lies in temporary files, and workers change or
sum up one part each.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from m5lgb.reading.cells.coded import LABELS, Coded, Part
from m5lgb.reading.sheet import Reading

T = TypeVar("T")
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # as the built-in `map`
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
    view: Callable[[Coded], pl.LazyFrame] = Coded.decoded

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Parts":
        return cls([_in_memory(table)])

    def __len__(self) -> int:
        return len(self.held)

    def changed(self, change: Change[T], reading: Reading) -> tuple["Parts", list[T]]:
        """Return the changed parts, and what else each change gives."""
        step = partial(_changed, change, self.workers.folder if self.workers else None)
        results = [step(self.held[0], reading), *self.noting(step, self.held[1:], reading)]
        kept = [part for part, _ in results if part is not None]
        return replace(self, held=kept), [extra for _, extra in results]

    def noting(
        self, function: Callable[[Any, Reading], T], items: Iterable[Any], reading: Reading
    ) -> Iterator[T]:
        if self.workers:
            return self.workers.noting(function, items, reading)
        return (function(item, reading) for item in items)

    def summed_up(self, summary: Callable[[pl.LazyFrame], pl.DataFrame]) -> list[pl.DataFrame]:
        each, view = self.workers.map if self.workers else map, self.view
        return list(each(lambda part: summary(view(part.load())), self.held))

    def gathered(self, query: Callable[[pl.LazyFrame], pl.LazyFrame]) -> pl.DataFrame:
        return pl.concat(self.summed_up(lambda part: query(part).collect()), how="diagonal")

    def texts(self) -> "Parts":
        """For a question about the labels alone, in which repeated rows do not count."""
        return replace(self, view=lambda part: part.values.get(LABELS, part.rows).lazy())

    def where(self, condition: pl.Expr) -> "Parts":
        """For a question about some rows. The others are not decoded."""
        return replace(self, view=lambda part: part.where(condition).decoded())


def _in_memory(table: pl.DataFrame) -> Coded:
    return Coded(table, {}, table.columns)


def _changed(
    change: Change[T], folder: Path | None, part: Part, reading: Reading
) -> tuple[Part | None, T]:
    table, extra = change(part.load().decoded().collect(), reading)
    if table.is_empty():
        return None, extra
    if folder is None:
        return _in_memory(table), extra
    return Coded.of(table, table.select(pl.col(pl.String)).columns).saved(folder), extra


def scan(source: Path | bytes) -> pl.LazyFrame:
    return pl.scan_parquet(source, glob=False, hive_partitioning=False)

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

from m5lgb.reading.cells.coded import Coded, Part, Saved
from m5lgb.reading.sheet import Reading

PART = "__part__"
T = TypeVar("T")
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # as the built-in `map`
Change = Callable[[pl.DataFrame, Reading], pl.DataFrame]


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

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Parts":
        return cls([Coded(table, {}, table.columns)])

    def __len__(self) -> int:
        return len(self.held)

    @property
    def height(self) -> int:
        return sum(part.height for part in self.held)

    def changed(self, change: Change, reading: Reading, by_value: bool = False) -> "Parts":
        """Return the changed parts. A change `by_value` is first tried on a row for each value."""

        def changed_part(part: Coded, _: None, own: Reading) -> Coded | pl.DataFrame:
            if by_value and part.values:
                places, trial = part.witnesses(), own.aside()
                if recoded := part.recoded(places, change(part.take(places), trial)):
                    own.absorb(trial)
                    return recoded
            return change(part.decoded().collect(), own)

        return self.replaced(changed_part, [None] * len(self), reading)

    def replaced(
        self,
        make: Callable[[Coded, T, Reading], Coded | pl.DataFrame],
        extras: Iterable[T],
        reading: Reading,
    ) -> "Parts":
        """Return what is made of each part and its extra, unless it is empty. The old files go."""
        step = partial(_replaced, make, self.workers.folder if self.workers else None)
        made, held = self.noting(step, zip(self.held, extras, strict=True), reading), []
        for old, new in zip(self.held, made, strict=True):
            held += [new] * bool(new.height)
            if isinstance(old, Saved):
                old.remove()
        return replace(self, held=held)

    def noting(
        self, function: Callable[[Any, Reading], T], items: Iterable[Any], reading: Reading
    ) -> Iterator[T]:
        if self.workers:
            return self.workers.noting(function, items, reading)
        return (function(item, reading) for item in items)

    def each(self, function: Callable[[Coded], T]) -> list[T]:
        each = self.workers.map if self.workers else map
        return list(each(lambda part: function(part.load()), self.held))

    def gathered(
        self, query: Callable[[pl.LazyFrame], pl.LazyFrame], where: pl.Expr | None = None
    ) -> pl.DataFrame:
        """Return each part's answer to the `query`. Only rows `where` that holds are decoded."""

        def answer(part: Coded) -> pl.DataFrame:
            return query((part if where is None else part.where(where)).decoded()).collect()

        return pl.concat(self.each(answer), how="diagonal")

    def distinct(self, names: Sequence[str]) -> pl.DataFrame:
        """Return each part's different rows of those columns, with its number as PART."""
        each = enumerate(self.each(lambda part: part.holding(names).select(names).unique()))
        numbered = (rows.with_columns(pl.lit(number).alias(PART)) for number, rows in each)
        return pl.concat(numbered, how="vertical_relaxed")


def _replaced(
    make: Callable[[Coded, T, Reading], Coded | pl.DataFrame],
    folder: Path | None,
    job: tuple[Part, T],
    reading: Reading,
) -> Part:
    made = make(job[0].load(), job[1], reading)
    if isinstance(made, pl.DataFrame):
        texts = made.select(pl.col(pl.String)).columns
        made = Coded.of(made, texts) if folder else Coded(made, {}, made.columns)
    return made.saved(folder) if folder else made


def scan(source: Path | bytes) -> pl.LazyFrame:
    return pl.scan_parquet(source, glob=False, hive_partitioning=False)

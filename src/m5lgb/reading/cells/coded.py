"""A table whose rows hold a small number in place of each value, as a dictionary codes them.

Dates, units and labels repeat on millions of rows. Coded, they take a tenth of the room, and a
question about them is put to each distinct value once.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from uuid import uuid4

import numpy as np
import polars as pl
import pyarrow

from m5lgb.data.storage import atomic

LABELS = "__labels__"  # the code of a row's file, keys and attributes together


@dataclass(frozen=True, eq=False)
class Coded:
    rows: pl.DataFrame  # a column that `values` names holds places in that table
    values: dict[str, pl.DataFrame]
    columns: list[str]  # of the decoded table, in order

    @classmethod
    def of(cls, table: pl.DataFrame, labels: Sequence[str], others: Sequence[str] = ()) -> Self:
        """Return the table with one code for its `labels`, and one for each of the `others`."""
        groups = {LABELS: list(labels)} | {name: [name] for name in others}
        coded = {code: distinct(table[names]) for code, names in groups.items()}
        rows = [column.rechunk() for column in table if column.name not in (*labels, *others)]
        rows += (places.alias(code) for code, (_, places) in coded.items())
        return cls(pl.DataFrame(rows), {code: own[0] for code, own in coded.items()}, table.columns)

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        """Return the rows of all `tables`, with each value listed once."""
        rows, values = [table.rows for table in tables], {}
        for code in tables[0].values:
            own = [table.values[code] for table in tables]
            values[code], places = distinct(pl.concat(own, how="vertical_relaxed"))
            starts = np.cumsum([0, *map(len, own)])
            rows = [
                piece.with_columns(places[start:].gather(piece[code]).alias(code))
                for piece, start in zip(rows, starts.tolist(), strict=False)
            ]
        columns = list(dict.fromkeys(name for table in tables for name in table.columns))
        return cls(pl.concat(rows, how="diagonal_relaxed", rechunk=True), values, columns)

    @property
    def height(self) -> int:
        return self.rows.height

    @property
    def width(self) -> int:
        return len(self.columns)

    def load(self) -> Self:
        return self

    def having(self, rows: pl.DataFrame) -> Self:
        """Return some of its `rows`, without the values that only the others have."""
        values = {}
        for code, own in self.values.items():
            used = np.bincount(rows[code].to_numpy(), minlength=own.height) > 0
            values[code] = own.filter(used)
            if not used.all():
                rows = rows.with_columns(
                    _codes(used.cumsum() - used).gather(rows[code]).alias(code)
                )
        return type(self)(rows, values, self.columns)

    def decoded(self, names: Sequence[str] | None = None) -> pl.LazyFrame:
        """Return those columns, or all. Only what a query uses of them is decoded."""
        columns = (
            pl.lit(column).gather(pl.col(code))
            for code, own in self.values.items()
            for column in own
        )
        return self.rows.lazy().with_columns(columns).select(names or self.columns)

    def holding(self, names: Sequence[str]) -> pl.DataFrame:
        """Return the shortest table that has all values of those columns together."""
        listed = [own for own in self.values.values() if set(names) <= set(own.columns)]
        return listed[0] if listed else self.decoded(names).collect()

    def by_row(
        self, names: Sequence[str], compute: Callable[[pl.DataFrame], pl.Series]
    ) -> pl.Series:
        """Return what `compute` makes of those columns, computed once for each of their values."""
        for code, own in self.values.items():
            if set(names) <= set(own.columns):
                return compute(own).gather(self.rows[code])
        return compute(self.decoded(names).collect())

    def where(self, condition: pl.Expr) -> Self:
        """Return the rows that meet the `condition`, which must hold for each row by itself."""
        names = list(dict.fromkeys(condition.meta.root_names()))
        meets = self.by_row(names, lambda values: values.select(condition).to_series())
        return replace(self, rows=self.rows.filter(meets))

    def take(self, places: pl.Series) -> pl.DataFrame:
        return replace(self, rows=self.rows[places]).decoded().collect()

    def witnesses(self, ignored: Collection[str] = ()) -> pl.Series:
        """Return the places of the first rows with each value, but for the `ignored` columns'."""
        firsts = (self.rows[code].arg_unique() for code in self.values.keys() - ignored)
        return pl.concat(firsts).unique().sort()

    def recoded(self, places: pl.Series, changed: pl.DataFrame) -> Self | None:
        """Return all rows changed as those at the `places` were, if that was value by value.

        A new column comes of the one that it is named after, as `offer=flyer`, or of the labels.
        """
        sources = {name: code for code, own in self.values.items() for name in own.columns}
        uncoded = [name for name in changed.columns if name in self.rows and name not in sources]
        names: dict[str, list[str]] = defaultdict(list)
        for name in changed.drop(uncoded).columns:
            names[sources.get(name) or sources.get(name.partition("=")[0], LABELS)].append(name)
        rows, values = self.rows[places], {}
        for code, own in names.items():
            firsts = rows[code].arg_unique()
            if len(firsts) < len(self.values[code]) or changed.height != len(places):
                return None
            values[code] = changed.select(own)[firsts.gather(rows[code].gather(firsts).arg_sort())]
        new = type(self)(self.rows.select(*values, *uncoded), values, changed.columns)
        return new if new.take(places).equals(changed) else None

    def saved(self, folder: Path) -> "Saved":
        """Write it as a single row of lists, since its tables differ in length."""
        lists = [self.rows.select(pl.all().implode().name.prefix("row "))]
        lists += (own.to_struct(code).implode().to_frame() for code, own in self.values.items())
        with atomic(path := folder / f"{uuid4().hex}.arrow", durable=False) as file:
            pl.DataFrame([column for frame in lists for column in frame]).write_ipc(file)
        return Saved(path, self.height, self.width, list(self.values), self.columns)


@dataclass(frozen=True, eq=False)
class Saved:
    """A coded table on disk, small enough to send to a worker."""

    path: Path
    height: int
    width: int
    codes: list[str]
    columns: list[str]

    def load(self) -> Coded:
        """Return the table. The file is mapped, so that only what is used of it is read."""
        lists = pl.DataFrame(pyarrow.ipc.open_file(pyarrow.memory_map(str(self.path))).read_all())
        rows = [own[0].alias(own.name.removeprefix("row ")) for own in lists.drop(self.codes)]
        # Arrow copies the texts. Any row that pointed to one in the file would keep it all mapped.
        values = {c: pl.DataFrame(lists[c][0].struct.unnest().to_arrow()) for c in self.codes}
        return Coded(pl.DataFrame(rows), values, self.columns)

    def remove(self) -> None:
        """Only the command calls this, since the task of a worker that dies runs again."""
        with suppress(PermissionError):  # Windows keeps a mapped file, until its folder goes
            self.path.unlink()


Part = Coded | Saved


def distinct(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """Return the different rows, and each row's place among them. Their hashes tell them apart."""
    hashes = table.hash_rows() if table.width > 1 else table.to_series().hash()
    coded = hashes.to_arrow().dictionary_encode()
    places, examples = coded.indices.to_numpy(), np.zeros(len(coded.dictionary), np.uint32)
    examples[places] = np.arange(table.height, dtype=np.uint32)
    return table[examples], _codes(places)


def _codes(places: np.ndarray) -> pl.Series:
    return pl.Series(places.astype(np.min_scalar_type(places.max(initial=0))))

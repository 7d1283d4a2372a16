"""Rows whose labels, such as the item, the store and the file, are replaced by one number.

Labels repeat on every date, and moving or storing them costs several times what the numbers do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, count
from typing import Self

import polars as pl

CODE = "__code__"


@dataclass(frozen=True, eq=False)
class Coded:
    rows: pl.DataFrame  # its CODE is a row of `labels`
    labels: pl.DataFrame
    columns: list[str]  # of the table, in order

    @classmethod
    def of(cls, table: pl.DataFrame, names: Sequence[str]) -> Self:
        labels, codes = distinct(table.select(names))
        return cls(table.drop(names).with_columns(codes), labels, table.columns)

    @classmethod
    def concat(cls, tables: Sequence["Coded"]) -> Self:
        """Labels that several of them have are then repeated."""
        offsets = accumulate((one.labels.height for one in tables), initial=0)
        rows = [
            one.rows.with_columns(one.rows[CODE] + offset)
            for one, offset in zip(tables, offsets, strict=False)
        ]
        return cls(
            pl.concat(rows, how="diagonal_relaxed", rechunk=True),
            pl.concat([one.labels for one in tables], how="diagonal_relaxed", rechunk=True),
            list(dict.fromkeys(name for one in tables for name in one.columns)),
        )


def distinct(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """The different rows, and each row's place among them. Hashes are quicker than groups."""
    for seed in count():
        hashes = table.hash_rows(seed)
        firsts = hashes.arg_unique()
        places = pl.int_range(len(firsts), dtype=pl.UInt32, eager=True)
        codes = hashes.replace_strict(hashes[firsts], places, return_dtype=pl.UInt32)
        rows = table[firsts]
        if all(column.gather(codes).equals(table[column.name]) for column in rows):
            break  # as good as always, unless two rows share a hash
    return rows, codes.alias(CODE)


def decoded(rows: pl.LazyFrame, labels: pl.DataFrame, columns: Sequence[str]) -> pl.LazyFrame:
    texts = labels.with_columns(pl.col(pl.Categorical).cast(pl.String))
    return rows.with_columns(pl.lit(text).gather(pl.col(CODE)) for text in texts).select(columns)

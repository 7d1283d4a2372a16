"""Builds a model's input matrix from a set of features and a table of rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, chunks
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.features import calendar, events, expressions, groups, offers, past, price, sales  # noqa: F401 (their kinds)
from m5lgb.features.base import Column, Context, Feature, Vocabulary

# Series at a time. Their running totals take about 150 MB for five years of days.
CHUNK = 1024
_BLOCK = 262_144  # rows at a time, so that the temporary columns stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that features are built from: a history, its shared grids and the category codes."""

    history: Panel
    shared: Mapping[str, Grid]
    vocabulary: Vocabulary

    @classmethod
    def from_history(
        cls, history: Panel, features: Iterable[Feature], vocabulary: Vocabulary
    ) -> Self:
        shared = {name: grid for f in features for name, grid in f.shared(history).items()}
        return cls(history, shared, vocabulary)

    def take(self, rows: Ints | slice) -> Self:
        shared = {name: grid.take(rows) for name, grid in self.shared.items()}
        return replace(self, history=self.history.take(rows), shared=shared)

    @property
    def spans(self) -> list[slice]:
        return list(chunks(len(self.history), CHUNK))

    def context(self, span: slice, recursive: bool = False) -> Context:
        chunk = self.take(span)
        return Context(chunk.history, chunk.shared, chunk.vocabulary, recursive)


def vocabulary(history: Panel, features: Iterable[Feature]) -> dict[str, list[str]]:
    return {name: words for f in features for name, words in f.vocabulary(history).items()}


def columns(context: Context, features: Iterable[Feature]) -> dict[str, Column]:
    """Return the columns by name. Two features that give one name give the same column."""
    return {c.name: c for c in expressions.resolved(context, _as_written(context, features))}


def moving_columns(context: Context, features: Sequence[Feature]) -> dict[str, Column]:
    """Return the columns that follow a recursion's forecasts."""
    moving = [f for f in features if f.reads_forecasts(context.history.horizon)]
    fresh = _as_written(context, moving)
    if not any(map(expressions.named_inputs, fresh.values())):
        return fresh
    fixed = context.once("fixed columns", lambda: _as_written(context, features))
    return {c.name: c for c in expressions.resolved(context, fixed | fresh) if c.name in fresh}


def require_no_leak(context: Context, features: Sequence[Feature]) -> None:
    """Refuse a user's column that could see past its row's origin through other rows."""
    own = _as_written(context, (feature for feature in features if feature.is_users))
    written = _as_written(context, features) if own else {}
    for column in own.values():
        expressions.require_row_wise(context, written, column)


def _as_written(context: Context, features: Iterable[Feature]) -> dict[str, Column]:
    return {column.name: column for feature in features for column in feature.columns(context)}


def row_table(series: Ints, origin: Ints, target: Ints) -> pl.DataFrame:
    return pl.DataFrame({"series": series, "origin": origin, "target": target}).cast(pl.Int32)


def evaluate_horizons(rows: pl.DataFrame, exprs: Iterable[pl.Expr], series: int) -> Floats:
    """Return `evaluate`'s matrix for rows that repeat `series` series and origins at each lead.

    What does not look at the target is worked out once for each series.
    """
    exprs = list(exprs)
    varies = np.array([not {"series", "origin"} >= set(e.meta.root_names()) for e in exprs])
    matrix = np.empty((rows.height // series, series, len(exprs)), np.float32)
    if not varies.all():
        matrix[..., ~varies] = evaluate(rows.head(series), compress(exprs, ~varies))
    if varies.any():
        matrix[..., varies] = evaluate(rows, compress(exprs, varies)).reshape(
            len(matrix), series, -1
        )
    return matrix.reshape(rows.height, -1)


def evaluate(rows: pl.DataFrame, exprs: Iterable[pl.Expr], out: Floats | None = None) -> Floats:
    """Return a float32 matrix with a column per expression, and NaN where a value is not finite."""
    named = [expr.cast(pl.Float32).alias(str(index)) for index, expr in enumerate(exprs)]
    matrix = np.empty((rows.height, len(named)), np.float32) if out is None else out
    for span in chunks(rows.height, _BLOCK):
        block = rows[span].lazy().select(named).collect(engine="in-memory").to_numpy(order="c")
        matrix[span] = block
        if (infinite := np.isinf(block)).any():
            matrix[span][infinite] = np.nan
    return matrix

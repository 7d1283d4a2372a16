"""Features of a series' group: its identity, its sales to date, and its recent trend."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np
import polars as pl
from pydantic import NonNegativeInt, PositiveInt

from m5lgb.data.arrays import Floats, chunks
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.features.base import SERIES, TARGET, Column, Context, Feature, look_up, words
from m5lgb.features.cumulative import Running

_TERMS: dict[str, Callable[[Floats], Floats]] = {
    "count": lambda demand: (~np.isnan(demand)).astype(np.float32),
    "sum": lambda demand: np.fmax(demand, 0),
    "square": lambda demand: np.fmax(demand * demand, 0),
}
_PSEUDO_SALES = 0.05  # units a period, added to both sides of a ratio to pull slow groups to 1


def group_columns(history: Panel, names: Sequence[str]) -> list[str] | None:
    """Return the columns of a grouping, or None if the data lacks one. Levels are never mixed."""
    columns = [history.find(name) for name in names]
    if None in columns:
        return None
    return [column for column in (*columns, history.find("level")) if column]


def group_totals(history: Panel, names: Sequence[str], terms: Sequence[str]) -> dict[str, Grid]:
    """Return each group's count, sum or sum of squares of demand in every period."""
    columns = group_columns(history, names)
    if columns is None or set(history.keys) <= set(columns):
        return {}
    groups = group_index(history.series, columns)
    totals = np.zeros((len(terms), groups.max() + 1, history.periods), np.float32)
    # Group by group, and few enough series at a time to stay in the processor's cache.
    ordered = np.argsort(groups, kind="stable")
    for rows in (ordered[span] for span in chunks(len(history), 128)):
        demand = history.demand(rows)
        present, local = np.unique(groups[rows], return_inverse=True)
        summing = summing_matrix(local)
        for total, term in zip(totals, terms, strict=True):
            total[present] += summing @ _TERMS[term](demand)
    return {
        label(names, t): Grid.from_values(total, groups)
        for t, total in zip(terms, totals, strict=True)
    }


def label(names: Sequence[str], suffix: str) -> str:
    return "_".join([*(names or ["all"]), suffix])


def _group_total(
    context: Context, by: Sequence[str], term: str, end: pl.Expr, window: int | None
) -> pl.Expr:
    """Return the group's total of `term` over `window` periods up to `end`, or over all of them."""
    if label(by, term) in context.shared:
        return context.windows(label(by, term)).total(Running("sum"), end, window)
    return context.sales.total(Running(term), end, window)  # the group is the series itself


class Identity(Feature):
    """Keys and attributes as categories. With no `names`, it takes all that have few values."""

    kind: Literal["identity"] = "identity"
    # The columns or roles to use; null for all with few values.
    names: tuple[str, ...] | None = None
    most_values: PositiveInt = 100  # with no `names`, a column with more values is left out

    def crosses_items(self) -> bool:
        return not set(self.names or ()) <= {"store", "state", "category", "department"}

    def vocabulary(self, history: Panel) -> dict[str, list[str]]:
        values = {column.name: words(column) for column in history.series}
        if self.names is not None:
            chosen = list(filter(None, map(history.find, self.names)))
        else:
            few = (name for name, seen in values.items() if len(seen) <= self.most_values)
            chosen = [name for name in few if name not in history.incomplete_columns]
        return {f"id_{name}": values[name] for name in chosen}

    def columns(self, context: Context) -> Iterator[Column]:
        for column in context.history.series:
            if (name := f"id_{column.name}") in context.vocabulary:
                yield Column(name, look_up(context.codes(name, column), SERIES), "category")


class Encoding(Feature):
    """Target encoding: the mean and sample standard deviation of each group's demand.

    The window expands from the start to the row's origin, so no row sees its own target.
    """

    kind: Literal["encoding"] = "encoding"
    # The groupings, each a list of columns or roles, as in [[item], [store, department]].
    by: tuple[tuple[str, ...], ...]
    shift: NonNegativeInt = 0  # end the window at least this many periods before the target

    def crosses_items(self) -> bool:
        return not all("item" in names for names in self.by)

    def shared(self, history: Panel) -> dict[str, Grid]:
        totals = (group_totals(history, names, list(_TERMS)) for names in self.by)
        return {name: grid for grids in totals for name, grid in grids.items()}

    def columns(self, context: Context) -> Iterator[Column]:
        end = context.end(self.shift, real_sales=True)
        for names in self.by:
            if group_columns(context.history, names) is not None:
                count, total, square = (_group_total(context, names, t, end, None) for t in _TERMS)
                variance = (square - total * total / count).clip(0) / (count - 1)
                yield Column(label(names, "mean"), total / count, "sales")
                yield Column(label(names, "std"), variance.sqrt(), "sales")


class GroupTrend(Feature):
    """A group's recent mean over its longer mean, such as an item's in all stores."""

    kind: Literal["group_trend"] = "group_trend"
    by: tuple[str, ...]  # the columns or roles that make a group
    days: tuple[PositiveInt, ...] = (7, 28)  # the windows, in days, that each get a ratio
    against: PositiveInt = 112  # the days up to the origin whose mean divides the others

    def crosses_items(self) -> bool:
        return "item" not in self.by

    def shared(self, history: Panel) -> dict[str, Grid]:
        return group_totals(history, self.by, ["count", "sum"])

    def columns(self, context: Context) -> Iterator[Column]:
        if label(self.by, "sum") not in context.shared:
            return
        end = context.end(real_sales=True)
        baseline = self._mean(context, context.history.frequency.periods(self.against), end)
        for window in context.periods(self.days):
            trend = self._mean(context, window, end) / baseline
            yield Column(label(self.by, f"trend_{window}"), trend)
        yield Column(label(self.by, "usual"), baseline, "sales")

    def _mean(self, context: Context, window: int, end: pl.Expr) -> pl.Expr:
        total = _group_total(context, self.by, "sum", end, window)
        return total / _group_total(context, self.by, "count", end, window)


class GroupLastYear(GroupTrend):
    """How the group moved a year ago, from before the origin to around the target.

    This is `LastYear`'s ratio on the group's mean sales. One series is too noisy to show its
    season; the item in all stores is not.
    """

    kind: Literal["group_last_year"] = "group_last_year"  # type: ignore[assignment]
    against: PositiveInt = 28  # the days up to the origin, a year back, whose mean is the divisor

    def columns(self, context: Context) -> Iterator[Column]:
        if label(self.by, "sum") not in context.shared:
            return
        frequency, end = context.history.frequency, context.end(real_sales=True)
        before = self._mean(context, frequency.periods(self.against), end - frequency.year)
        for window in context.periods(self.days):
            last = pl.min_horizontal(TARGET - frequency.year + window // 2, end)
            ratio = (self._mean(context, window, last) + _PSEUDO_SALES) / (before + _PSEUDO_SALES)
            yield Column(label(self.by, f"last_year_ratio_{window}"), ratio)

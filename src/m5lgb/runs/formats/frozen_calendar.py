"""The calendar of stored models that had lulls or effects of single series."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints, row_quantiles, trailing_mean
from m5lgb.data.factors import Factors
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.survey import Survey
from m5lgb.steps.prepare.calendar.lifts import Lifts, Shelves
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.rules import CalendarRules
from m5lgb.steps.prepare.calendar.series_effects import SeriesEffects
from m5lgb.steps.prepare.calendar.step import Calendar
from m5lgb.steps.prepare.calendar.terms import Basis

T = TypeVar("T")


class FrozenCalendar(Calendar):
    """A past fortnight under the share `lull` of the usual sales counts as unknown.

    That holds only in a history too short to show that it comes every year. A state of format 2
    also gets the series' own effects as that format estimated them.
    """

    is_frozen = True
    kind: str = "frozen_calendar"
    lull: float | None

    def estimate(self, history: Panel) -> pl.DataFrame:
        sales = np.where(self._lulls(history), np.nan, history.sales)
        return super().estimate(replace(history, sales=sales))

    def factors(self, history: Panel, coefficients: pl.DataFrame, basis: Basis) -> Floats:
        factors = super().factors(history, coefficients, basis)
        factors[:, : history.periods][self._lulls(history)] = 0
        return factors

    def series_estimator(self, state: Tree) -> type[SeriesEffects]:
        return _EffectsByBatch if state.get("by_batch") else _EffectsOfFormat3

    def _lulls(self, history: Panel) -> Bools:
        if self.lull is None or history.shows_seasons:
            return np.zeros(history.sales.shape, bool)
        demand, width = history.demand(), max(history.frequency.periods(14), 2)
        usual = row_quantiles(demand, [0.5])
        low = trailing_mean(demand, width) < self.lull * usual
        low &= np.arange(history.periods) >= history.starts[:, None] + width - 1
        covered = trailing_mean(low[:, ::-1] * 1.0, width)[:, ::-1] > 0
        ongoing = np.logical_and.accumulate(covered[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(covered & ~ongoing & (demand < usual / 2))


class _UnconstrainedLifts(Lifts):
    def _constrained(self, coefficients: Floats) -> Floats:
        return coefficients


class _EffectsOfFormat3(SeriesEffects):
    """The usual lift is a median that takes in the horizon, and a new series has no lifts."""

    @property
    def _new(self) -> Ints:
        return np.zeros(0, np.int64)

    def with_lifts(self, factors: Factors, rows: Ints) -> Factors:
        factors = super().with_lifts(factors, rows)
        if lifts := factors.lifts:
            lifts.values[:] /= np.median(lifts.values, axis=1, keepdims=True)
        return factors

    def lifts(self, factors: Factors, rows: Ints, others: Ints) -> Lifts:
        return _UnconstrainedLifts(**vars(super().lifts(factors, rows, others)))


class _PriorsByBatch(Priors):
    """Each batch of series estimates its own, and none is kept."""

    def lacks(self, name: str) -> bool:
        return False

    def get(self, name: str, estimate: Callable[[], T]) -> T:
        key = self.prefix + name
        return self.stored[key] if key in self.stored else estimate()


class _EffectsByBatch(_EffectsOfFormat3):
    """Today's estimator would move a sharded model of format 2 by as much as 9%."""

    def __init__(
        self, history: Panel, rules: CalendarRules, priors: Priors, shared: Tree | None
    ) -> None:
        super().__init__(history, rules, _PriorsByBatch(priors.stored), shared)

    @staticmethod
    def _unsampled(survey: Survey, sample: Panel) -> tuple[Floats, Floats]:
        """Return the rough account of all series, which stood for the sample's too."""
        return survey.sums.demand(), survey.totals["exposure"]

    def _sums(self, factors: Factors, rows: Ints) -> Floats:
        return self.shared["unsampled"] if self.shared else super()._sums(factors, rows)

    def _shelves(self, sellers: Panel, rows: Ints) -> Shelves:
        """Return the neighbours in the same shard alone."""
        return Shelves.within(sellers)

    def _pools(self, rows: Ints) -> Iterator[tuple[str, Ints, float]]:
        """Yield no pool of items that are merely as many as the groups."""
        are_as_many = not self.shared and rows.max() == self._items.max()
        return (pool for pool in super()._pools(rows) if not (are_as_many and pool[0] == "items"))

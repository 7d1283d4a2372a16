"""A history with its calendar's factors, which deseasonalize sales and reseasonalize forecasts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from m5lgb.data.arrays import Bools, Floats, chunks, divide
from m5lgb.data.factors import Factors
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.execution.local import thread_map
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.calendar.off_season import at_last_seasons_level, with_off_seasons
from m5lgb.steps.prepare.calendar.rules import CalendarRules
from m5lgb.steps.prepared import Prepared


@dataclass(frozen=True, eq=False)
class Seasonal(Prepared):
    """The calendar step's output. Its `history` keeps the sales as they were, with the factors."""

    factors: Factors
    rules: CalendarRules
    has_seasons: bool  # of single series, which may then have an off-season
    known_total: Floats | None = None  # that of all series, where the history has only some

    @classmethod
    def without_effects(cls, history: Panel) -> Self:
        factors = Factors.ones(len(history), len(history.dates))
        return cls(history, factors, CalendarRules(), has_seasons=False)

    @property
    def patterns(self) -> tuple[Grid, ...]:
        """The factors that are neither the groups' regression nor the lifts."""
        return self.factors.without_lifts().grids[1:]

    @cached_property
    def deseasonalized(self) -> Panel:
        """Sales over their factors. Periods that say nothing of the level are unknown."""
        history, sales = self.history, np.empty_like(self.history.sales)

        def fill(rows: slice) -> None:
            factors = self.factors.product(rows, slice(history.periods))
            factors[self._uninformative(factors)] = np.nan
            np.divide(history.sales[rows], factors, out=sales[rows])

        thread_map(fill, chunks(len(history), 128))
        return history.changed("deseasonalized", sales=sales)

    @cached_property
    def total(self) -> Floats:
        """The deseasonalized course of all series together, as [1, periods].

        It is their known sales, over what their means and factors lead one to expect.
        """
        if self.known_total is not None:
            return self.known_total
        history, sums = self.history, np.zeros((2, 1, self.history.periods))
        for rows in chunks(len(history)):
            demand = history.demand(rows)
            factors = self.factors.product(rows, slice(history.periods)) * ~np.isnan(demand)
            sold = np.fmax(demand, 0)
            means = divide(sold.sum(axis=1), factors.sum(axis=1))
            sums[:, 0] += sold.sum(axis=0), np.einsum("s,st->t", means, factors)
        is_telling = sums[1] > self.rules.quiet_factor * np.median(sums[1])
        return divide(sums[0], sums[1] * is_telling, np.nan)

    def for_series(self, some: Panel) -> "Seasonal":
        """Return the same for some series that were taken from its `history`."""
        assert some.factors is not None
        return replace(self, history=some, factors=some.factors, known_total=self.total)

    def free_caches(self) -> None:
        vars(self).pop("deseasonalized", None)

    def reseasonalized(self, forecast: Forecast, keeps_level: bool) -> Forecast:
        """Return a forecast of the deseasonalized sales as a forecast of the sales."""
        hierarchy, ahead = self.history.hierarchy, slice(self.history.periods, None)
        level, factors = forecast.mean[hierarchy.bottom], self.factors.product(slice(None), ahead)
        if self.has_seasons and not keeps_level and forecast.quantiles is None:
            level = at_last_seasons_level(level, self.deseasonalized, self.factors, self.rules)
        restored = Forecast.from_bottom(hierarchy, level * factors)
        if forecast.quantiles is None:
            return restored
        series = forecast.quantiles[hierarchy.bottom]
        before, after = (hierarchy.aggregate(q) for q in (series, series * factors[..., None]))
        moved = forecast.quantiles * divide(after, before, 1)
        return restored.with_quantiles(moved, forecast.probabilities)

    def _uninformative(self, factors: Floats) -> Bools:
        if self.has_seasons:
            return with_off_seasons(factors, self.history.frequency, self.rules)
        return np.asarray(factors < self.rules.quiet_factor)

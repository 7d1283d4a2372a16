"""Holt's filter and its errors, for several candidates at once.

Series are the last axis, along which the compiled loops take many at a time.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.data.compiled import compiled

_SETTLED = 3  # periods, after which errors are capped and move the slope


@dataclass(frozen=True, eq=False)
class Paths:
    """The level and the slope after each period."""

    sales: Floats  # [periods, series]
    seasons: Floats  # [periods + horizon, series]
    levels: Floats  # [periods, candidates, series]
    slopes: Floats
    drift: Floats  # [series]
    damping: float

    @classmethod
    def filtered(
        cls,
        sales: Floats,
        seasons: Floats,
        rates: Floats,
        damping: float,
        drift: Floats,
        limit: Floats,
    ) -> Self:
        """Return the paths that Holt's filter takes through sales [series, periods].

        `rates` are the level's and the slope's, [2, candidates]. No error counts as more than its
        series' `limit`.
        """
        sales, seasons = (np.ascontiguousarray(x.T, np.float32) for x in (sales, seasons))
        past = seasons[: len(sales)]
        adjusted = np.where(past > 0.1, divide(sales, past), np.float32(np.nan))
        levels, slopes = np.zeros((2, len(sales) + 1, rates.shape[1], sales.shape[1]), np.float32)
        seen = np.cumsum(~np.isnan(adjusted), axis=0, dtype=np.float32)
        _filter(adjusted, seen, rates, np.float32(damping), drift, limit, levels, slopes)
        sales = np.where(seen > 0, sales, np.float32(np.nan))
        return cls(sales, seasons, levels[1:], slopes[1:], drift, damping)

    def averaged(self, weights: Floats) -> Self:
        """Return the candidates averaged into one, by `weights` [candidates, series]."""
        level, slope = (
            np.einsum("pcs,cs->ps", values, weights.astype(np.float32))[:, None]
            for values in (self.levels, self.slopes)
        )
        return replace(self, levels=level, slopes=slope)

    def forecast(self) -> Floats:
        """Return the first candidate's forecast, as [horizon, series]."""
        steps = np.arange(1, len(self.seasons) - len(self.sales) + 1)
        trend = self._reach(steps)[:, None] * self.slopes[-1, 0] + steps[:, None] * self.drift
        return np.asarray(
            np.maximum(self.levels[-1, 0] + trend, 0) * self.seasons[len(self.sales) :]
        )

    def misses(self, origins: Ints, steps: Ints, half_life: float, squared: bool) -> Floats:
        """Return the mean relative error of the square roots, as [steps, candidates, series].

        `origins` go from the newest back, and `half_life` counts them.
        """
        level = self.levels[origins].mean(axis=1)
        scales = divide(level > 0, np.sqrt((level + self.levels[-1].mean(axis=0)) / 2))
        recency = (0.5 ** (np.arange(len(origins)) / half_life)).astype(np.float32)
        totals, weights = np.zeros((2, len(steps), *self.levels.shape[1:]), np.float32)
        paths = self.sales, self.seasons, self.levels, self.slopes, self.drift
        leads = steps, self._reach(steps)
        _add_misses(*paths, *leads, origins, recency, scales, squared, totals, weights)
        return divide(totals, weights)

    def _reach(self, steps: Ints) -> Floats:
        """Return how many damped slopes a forecast adds at each of these leads."""
        return np.cumsum(self.damping ** np.arange(1, steps.max() + 1), dtype=np.float32)[steps - 1]


@compiled
def _filter(
    adjusted: Floats,
    seen: Floats,
    rates: Floats,
    damping: np.float32,
    drift: Floats,
    limit: Floats,
    levels: Floats,
    slopes: Floats,
) -> None:
    """Fill `levels` and `slopes`, whose first row is the start."""
    zero, one = np.float32(0), np.float32(1)
    for t in range(len(adjusted)):
        for c in range(rates.shape[1]):
            rate, slope_rate = rates[0, c], rates[1, c]
            for s in range(adjusted.shape[1]):
                value, settled = adjusted[t, s], seen[t, s] > _SETTLED
                slope = slopes[t, c, s] * damping
                level = levels[t, c, s] + (zero if np.isnan(value) else slope + drift[s])
                error = zero if np.isnan(value) else value - level
                capped = min(max(error, -limit[s]), limit[s])
                # At first the level is the plain mean so far, so that no start need be guessed.
                gain = max(rate, one / max(seen[t, s], one))
                levels[t + 1, c, s] = max(level + gain * (capped if settled else error), zero)
                slopes[t + 1, c, s] = slope + (rate * slope_rate * capped if settled else zero)


@compiled
def _add_misses(
    sales: Floats,
    seasons: Floats,
    levels: Floats,
    slopes: Floats,
    drift: Floats,
    steps: Ints,
    reaches: Floats,
    origins: Ints,
    recency: Floats,
    scales: Floats,
    squared: bool,
    totals: Floats,
    weights: Floats,
) -> None:
    zero = np.float32(0)
    for k in range(len(steps)):
        for o in range(len(origins)):
            at, target, lead = origins[o], origins[o] + steps[k], np.float32(steps[k])
            for c in range(levels.shape[1] if target < len(sales) else 0):
                for s in range(levels.shape[2]):
                    level = levels[at, c, s] + reaches[k] * slopes[at, c, s] + lead * drift[s]
                    forecast = max(level, zero) * seasons[target, s]
                    error = abs(np.sqrt(sales[target, s]) - np.sqrt(forecast)) * scales[o, s]
                    counts = (scales[o, s] > 0) & (not np.isnan(error))
                    size = error * error if squared else error
                    totals[k, c, s] += recency[o] * size if counts else zero
                    weights[k, c, s] += recency[o] if counts else zero

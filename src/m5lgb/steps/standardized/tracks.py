"""Some series' sales and factors over time, from which spans are read at any origin."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import bottleneck
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from m5lgb.data.arrays import Floats, Ints, divide, faded_sums
from m5lgb.data.frequency import Frequency
from m5lgb.steps.prepare.calendar.seasonal import Seasonal


@dataclass(frozen=True, eq=False)
class Track:
    """Values as [series, periods], with NaN for unknown. Spans may reach outside the periods."""

    values: Floats

    def at(self, series: Ints, periods: Ints) -> Floats:
        return self.values[series[:, None], periods]

    def before(self, series: Ints, stops: Ints, periods: int) -> Floats:
        """Return so many periods up to each stop, as [cases, periods]."""
        start = int(stops.min()) - periods
        known = self.values[:, max(start, 0) : max(int(stops.max()), 0)]
        missing = int(stops.max()) - start - known.shape[1]
        padded = np.pad(known, ((0, 0), (missing, 0)), constant_values=np.nan)
        return np.asarray(sliding_window_view(padded, periods, axis=1)[series, stops - stops.min()])

    def count(self, series: Ints, starts: Ints | int, stops: Ints) -> Floats:
        return self._between(self._counts, series, starts, stops)

    def mean(self, series: Ints, starts: Ints | int, stops: Ints) -> Floats:
        sums = self._between(self._sums, series, starts, stops)
        return divide(np.maximum(sums, 0), self.count(series, starts, stops), np.nan)

    def _between(self, totals: Floats, series: Ints, starts: Ints | int, stops: Ints) -> Floats:
        last = totals.shape[1] - 1
        offsets, flat = series[:, None] * totals.shape[1], totals.ravel()
        between = flat[offsets + np.clip(stops, 0, last)] - flat[offsets + np.clip(starts, 0, last)]
        return np.asarray(between, np.float32)

    @cached_property
    def _sums(self) -> Floats:
        return _running(np.fmax(self.values, 0), np.float64)

    @cached_property
    def _counts(self) -> Floats:
        return _running(~np.isnan(self.values), np.float32)


@dataclass(frozen=True, eq=False)
class Tracks:
    frequency: Frequency
    sales: Track
    deseasonalized: Track
    factors: Track  # the calendar's without its lifts, over the periods and the horizon
    lifts: Track
    total: Track  # one row

    @classmethod
    def from_calendar(cls, calendar: Seasonal, rows: Ints) -> Self:
        history, factors = calendar.history, calendar.factors
        plain = factors.without_lifts().product(rows)
        lifts = factors.lifts.values[factors.lifts.rows[rows]] if factors.lifts else 0 * plain + 1
        sales = history.demand(rows), calendar.deseasonalized.demand(rows)
        values = *sales, plain, lifts, calendar.total
        return cls(history.frequency, *(Track(np.asarray(one, np.float32)) for one in values))

    @cached_property
    def changes(self) -> Track:
        """The size of each change of the deseasonalized sales."""
        return Track(np.abs(np.diff(self.deseasonalized.values, prepend=np.float32("nan"))))


def row_means(values: Floats) -> Floats:
    """Return the means of the known values along the second axis, which is kept; NaN if none."""
    return np.expand_dims(bottleneck.nanmean(values, 1), 1)


def mean_of_last(values: Floats, periods: int) -> Floats:
    return row_means(values[:, -periods:])


def _running(values: np.ndarray, dtype: type) -> Floats:
    totals: Floats = np.empty((len(values), values.shape[1] + 1), dtype)
    totals[:, 0], totals[:, 1:] = 0, values
    return faded_sums(totals, 1, copy=False)  # several times sooner than NumPy's cumsum

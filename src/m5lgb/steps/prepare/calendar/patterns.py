"""The patterns that a series may have of its own: around events, in the year, and in the week."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.features.events import dated_events
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.recency import Recency
from m5lgb.steps.prepare.calendar.repetition import Occasions
from m5lgb.steps.prepare.calendar.rules import CalendarRules
from m5lgb.steps.prepare.calendar.smoothers import around_occurrences, interpolated, local_level


@dataclass(frozen=True, eq=False)
class Patterns:
    """Finds patterns in `sales` [rows, periods], beyond an `exposure` that is 0 where unknown.

    The exposure is what each period should have sold, up to a level that may wander.
    """

    history: Panel  # for its dates and events
    rules: CalendarRules
    priors: Priors
    untested: float  # each scale's weight for a yearly pattern that has had no chance to repeat

    def factors(self, sales: Floats, exposure: Floats) -> Floats:
        """Return the factors to apply and those that are explained, each [rows, periods + horizon].

        Each year's factors come from the other years. What is left to find must be measured
        against one pattern for all years, or each would pass its own surprises on to the others.
        """
        ahead = ((0, 0), (0, self.history.horizon))
        sales, exposure = np.pad(sales, ahead), np.pad(exposure, ahead)
        factors, daily = np.ones_like(sales), self.history.frequency is Frequency.DAILY
        if daily:
            factors *= self._weekly(sales, exposure, self.rules.week_half_lives[0])
        for name, table in self._cycles.items():
            factors *= self._cyclic(name, sales, exposure * factors, table)
        for event in self._event_tables:
            self._around_event(sales, exposure, factors, event)
        both = factors * self._through_the_year(sales, exposure * factors)
        if daily:
            both *= self._weekly(sales, exposure * both[1], self.rules.week_half_lives[1])
        return both

    def _through_the_year(self, sales: Floats, exposure: Floats) -> Floats:
        """Return the yearly factors. Each scale is sought in what the coarser ones have left."""
        both, frequency = np.ones((2, *sales.shape), np.float32), self.history.frequency
        if self.history.periods <= frequency.year:
            return both
        windows: dict[int, int] = {}
        for cell, window in self.rules.yearly_scales:
            windows.setdefault(frequency.periods(cell), frequency.periods(window))
        for cell, window in windows.items():
            both *= self._yearly(sales, exposure * both[1], cell, window)
        return both

    def _weekly(self, sales: Floats, exposure: Floats, half_life: float) -> Floats:
        """Return weekday factors from earlier weeks only, so that a change of habit is followed."""
        sold, open_ = _in_weeks(sales), _in_weeks(exposure)
        whole = _occasion_levels(sold, open_)
        factors = self._repeating(
            f"week {half_life}", sold, open_ * whole, Recency.from_half_life(half_life), 0
        )
        return factors.reshape(len(sales), -1)[:, : sales.shape[1]]

    def _cyclic(self, name: str, sales: Floats, exposure: Floats, table: Ints) -> Floats:
        """Return factors from earlier cycles only. `table` has their periods, padded with -1."""
        sold, open_ = (np.where(table < 0, 0, values[:, table]) for values in (sales, exposure))
        level = _occasion_levels(sold, open_)
        whole = table.max(axis=1, keepdims=True) < self.history.periods
        recency = Recency.from_half_life(self.rules.cycles_half_life)
        cells = self._repeating(name, sold * whole, open_ * level * whole, recency, 0, False, True)
        return np.asarray(cells[:, table >= 0])

    @cached_property
    def _cycles(self) -> dict[str, Ints]:
        """The periods of each cycle that suits the sales' frequency: [cycles, periods in one]."""
        history, count, names = self.history, len(self.history.dates), self.rules.cycles
        if history.frequency is Frequency.WEEKLY:
            lengths = {name: int(name.split()[0]) for name in names if name.endswith("weeks")}
            return {
                name: np.pad(np.arange(count), (0, -count % n), constant_values=-1).reshape(-1, n)
                for name, n in lengths.items()
            }
        if history.frequency is Frequency.MONTHLY or "month" not in names:
            return {}
        months = history.dates.astype("datetime64[M]")
        month, day = (months - months[0]).astype(int), (history.dates - months).astype(int)
        table = np.full((month[-1] + 1, 31), -1)
        table[month, day] = np.arange(count)
        return {"month": table}

    def _yearly(self, sales: Floats, exposure: Floats, cell: int, window: int) -> Floats:
        table, expected = self._year_table, exposure * local_level(sales, exposure, window)
        starts = np.arange(0, max(table.shape[1] - cell // 2, 1), cell)
        sold, due = (_merged(_cells(x, table), starts) for x in (sales, expected))
        widths = np.diff(starts, append=table.shape[1])
        # The cell that the origin cuts holds other days than it did in earlier years.
        whole = table[:, starts] + widths <= self.history.periods
        sold, due = sold * whole, due * whole
        coarse, relevance = window >= self.history.frequency.year, self._relevance(len(table))
        factors = self._repeating(f"year by {cell}", sold, due, relevance, self.untested, coarse)
        middles = table[:, starts] + (widths - 1) / 2
        # Weighted, so that a cell in which little is expected does not pull down its neighbour.
        weights = relevance @ due + np.float32(1e-6)
        common = (factors * weights).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        both = np.array([factors * weights, common * weights]).reshape(2, len(sales), -1)
        return interpolated(both, weights.reshape(len(sales), -1), middles.ravel(), sales.shape[1])

    def _around_event(self, sales: Floats, exposure: Floats, factors: Floats, event: str) -> None:
        """Multiply `factors` by an event's pattern: by week, to find a run-up, and then by day."""
        week, table = self.history.frequency.periods(7), self._event_tables[event]
        relevance = self._relevance(len(table))
        sold, expected = around_occurrences(sales, exposure, factors, table, week)
        pattern = np.ones_like(sold)
        for cell in sorted({week, 1}, reverse=True):
            starts = np.arange(0, table.shape[1], cell)
            units, due = (_merged(x, starts) for x in (sold, expected * pattern))
            lifts = self._repeating(f"{event} by {cell}", units, due, relevance, 0, False, True)
            pattern *= lifts.repeat(cell, axis=2)[..., : table.shape[1]]
        for occasion, own_cells, periods in _stretches(table, sales.shape[1]):
            factors[:, periods] *= pattern[:, occasion, own_cells]

    def _repeating(self, name: str, sales: Floats, expected: Floats, *how: Any) -> Floats:
        return Occasions(sales, expected, self.rules, self.priors.under(name), *how).factors()

    def _relevance(self, occasions: int) -> Floats:
        apart = np.abs(np.subtract.outer(*[np.arange(occasions)] * 2))
        return np.asarray(np.where(apart > 0, self.rules.year_fading**apart, 0), np.float32)

    @cached_property
    def _year_table(self) -> Ints:
        """The periods of each year. Years start in March, so that a leap day comes last."""
        history, frequency = self.history, self.history.frequency
        years = range(history.first_date.year - 1, history.dates[-1].item().year + 1)
        firsts = pl.lit(pl.Series([date(year, 3, 1) for year in years]))
        starts = pl.select(frequency.period_of(firsts, history.first_date)).to_series().to_numpy()
        table = starts[:, None] + np.arange(int(365.25 / frequency.days + 1e-6))
        return np.asarray(table[(table[:, -1] >= 0) & (table[:, 0] < len(history.dates))])

    @cached_property
    def _event_tables(self) -> dict[str, Ints]:
        return dict(_event_tables(self.history, self.rules))


def _event_tables(history: Panel, rules: CalendarRules) -> Iterator[tuple[str, Ints]]:
    """Yield each event whose date moves, with the periods around each of its occurrences."""
    frequency = history.frequency
    before = max(frequency.periods(rules.before_event), 2)
    after = max(frequency.periods(rules.after_event), 2)
    events = dated_events(history).sort("date")
    names, dated = (events[column].to_numpy() for column in ("name", "period"))
    days_of_year = events["date"].dt.ordinal_day().to_numpy()
    for name in dict.fromkeys(names):
        periods = np.unique(dated[names == name])
        # Days that follow each other, such as Ramadan's, are one occurrence.
        starts = periods[np.diff(periods, prepend=periods[0] - 2) > 1]
        days = days_of_year[(names == name) & np.isin(dated, starts)]
        length = round(len(periods) / len(starts))
        starts = starts[(starts >= 0) & (starts < len(history.dates) + before)]
        if np.ptp(days) > rules.same_date and (starts < history.periods).sum() > 1:
            offsets = np.arange(-before, length + after)
            if np.diff(starts).min() >= len(offsets):
                yield name, starts[:, None] + offsets


def _cells(values: Floats, table: Ints) -> Floats:
    """Return `values` as [rows, occasions, cells], with 0 for the periods outside the data."""
    cells = np.zeros((len(values), *table.shape), values.dtype)
    for occasion, inside, periods in _stretches(table, values.shape[1]):
        cells[:, occasion, inside] = values[:, periods]
    return cells


def _stretches(table: Ints, periods: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each occasion, the slice of its cells that lie in the data, and their periods."""
    for occasion, first in enumerate(table[:, 0].tolist()):
        start, stop = max(first, 0), min(first + table.shape[1], periods)
        if start < stop:
            yield occasion, slice(start - first, stop - first), slice(start, stop)


def _occasion_levels(sold: Floats, exposure: Floats) -> Floats:
    """Return each occasion's level. A product adds up a short axis far sooner than `sum` does."""
    ones = np.ones((sold.shape[2], 1), np.float32)
    return divide(sold @ ones, exposure @ ones)


def _in_weeks(values: Floats) -> Floats:
    return np.pad(values, ((0, 0), (0, -values.shape[1] % 7))).reshape(len(values), -1, 7)


def _merged(cells: Floats, starts: Ints) -> Floats:
    """Return the sums of the cells from each start to the next."""
    if len(starts) == (count := cells.shape[2]):
        return cells
    within = (
        np.searchsorted(starts, np.arange(count), "right")[:, None] == np.arange(len(starts)) + 1
    )
    merged: Floats = cells.reshape(-1, count) @ within.astype(cells.dtype)
    return merged.reshape(*cells.shape[:2], -1)

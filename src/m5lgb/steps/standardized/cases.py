"""Cases: series at origins, each with the baseline's forecast of some periods ahead."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints, divide
from m5lgb.data.frequency import Frequency
from m5lgb.steps.standardized.baseline import SPANS, Baseline, Spans
from m5lgb.steps.standardized.tracks import Track, Tracks

_SPREAD_POWER = 0.75  # of the factor: between that of Poisson noise, and that of noise in per cent
_LEAST_FACTOR = 0.05  # for the spread, so that a period that is thought closed can still surprise
_SIZE_POWER = 0.6  # of its sales, by which a case is drawn; errors in units grow about so
_SMALLEST_SHARE = 0.05  # of the mean chance, so that series which sell nothing are drawn too
_HALF_LIFE_YEARS = 3  # of an origin's chance
_LEADS = 3  # of each case that is drawn


@dataclass(frozen=True, eq=False)
class Cases:
    """A case sees only the sales before its origin. Arrays have a row for each case."""

    tracks: Tracks
    series: Ints
    origins: Ints  # how many periods are known
    leads: Ints  # [cases, leads], from 0

    @classmethod
    def at_the_end(cls, tracks: Tracks, horizon: int) -> Self:
        """Return the cases that forecast every series, for each period of the horizon."""
        count, periods = tracks.sales.values.shape
        leads = np.tile(np.arange(horizon), (count, 1))
        return cls(tracks, np.arange(count), np.full(count, periods), leads)

    def take(self, span: slice) -> Self:
        return type(self)(self.tracks, self.series[span], self.origins[span], self.leads[span])

    @property
    def frequency(self) -> Frequency:
        return self.tracks.frequency

    @property
    def spans(self) -> Spans:
        return SPANS[self.frequency]

    @cached_property
    def targets(self) -> Ints:
        return self.origins[:, None] + self.leads

    def latest(self, track: Track) -> Floats:
        """Return the periods before each origin that a case reads."""
        return track.before(self.series, self.origins, self.spans.context)

    @cached_property
    def sales(self) -> Floats:
        return self.latest(self.tracks.sales)

    @cached_property
    def deseasonalized(self) -> Floats:
        return self.latest(self.tracks.deseasonalized)

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline.from_sales(self.deseasonalized, self.frequency)

    @property
    def has_baseline(self) -> Bools:
        """Which cases have sold anything in the periods that are read, as [cases, 1]."""
        return np.asarray(self.baseline.levels[:, :1] > 0)

    @cached_property
    def factor(self) -> Floats:
        """The targets' seasonal factors: the calendar's, times the cycle that it has left."""
        calendars = self.tracks.factors.at(self.series, self.targets)
        return calendars * self.baseline.factors(self.leads)

    @cached_property
    def lift(self) -> Floats:
        return self.tracks.lifts.at(self.series, self.targets)

    @cached_property
    def forecast(self) -> Floats:
        """The baseline's forecast of the sales."""
        return self.baseline.level * self.factor * self.lift

    @cached_property
    def spread(self) -> Floats:
        factor = np.maximum(self.factor, _LEAST_FACTOR) ** _SPREAD_POWER
        return self.baseline.spread * factor * self.lift

    def standardized(self, sales: Floats) -> Floats:
        """Return the targets' sales less the baseline's forecast, over its spread."""
        return (sales - self.forecast) / self.spread


def drawn_cases(
    tracks: Tracks, origins: Ints, count: int, horizon: int, rng: np.random.Generator
) -> Cases | None:
    """Return so many cases at these origins, more of them recent and of larger series.

    A case's chance follows from its past alone, or rises would be favoured. Before any series has
    sold there are none.
    """
    frequency, everyone = tracks.frequency, np.arange(len(tracks.sales.values))
    lately = tracks.sales.mean(everyone, origins[None] - SPANS[frequency].memory, origins[None])
    sizes = np.nan_to_num(lately) ** _SIZE_POWER
    recency = 0.5 ** ((origins.max() - origins) / frequency.year / _HALF_LIFE_YEARS)
    has_sold = tracks.sales.count(everyone, 0, origins[None]) > 0
    chance = ((divide(sizes, sizes.mean(axis=0)) + _SMALLEST_SHARE) * has_sold * recency).cumsum()
    if not chance[-1]:
        return None
    marks = (np.arange(count) + rng.random(count)) / count * chance[-1]
    series, places = np.divmod(np.searchsorted(chance, marks), len(origins))
    return Cases(tracks, series, origins[places], rng.integers(horizon, size=(count, _LEADS)))


def training_origins(periods: int) -> Ints:
    """Return the origins that have some history before them, and a period after."""
    return np.arange(min(max(periods // 8, 4), periods - 1), periods)

"""Which (series, origin, target) rows a model trains on."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from m5lgb.data.arrays import Bools, Floats, Ints, carry_forward, chunks, divide, trailing_mean
from m5lgb.data.panel import Panel
from m5lgb.features.build import row_table
from m5lgb.settings import Settings

_FEWEST_ROWS = 20_000  # small data is cheap, so it is drawn more densely
_STRATUM_DAYS = 14  # origins share a rate by the fortnight, which keeps the table of rates small
_REVENUE_DAYS = 91  # a quarter, so that a slow seller's revenue rests on several sales
_MIN_PRICE = 0.01  # so that a free item can still be drawn
_MIN_HORIZONS = 2  # of origins; a history that would keep fewer skips none
_SERIES_PER_CHUNK = 64  # few enough to stay in the processor's cache


class Sampling(Settings):
    """Which training rows are drawn. Features are built afterwards, so the cost follows `count`.

    A stratum is one series' origins in one fortnight. Its share of the rows is proportional to

        eligible origins * 0.5^(age / half_life_days) * revenue^revenue_power

    Within a stratum, the origin and the lead time are drawn uniformly.
    """

    # The rows to draw over all pools, for each block; null takes every period.
    count: PositiveInt | None = None
    per_observation: PositiveFloat = 1.0  # at most so many rows for each known value
    days: PositiveInt | None = None  # origins lie within so many of the latest days; null for all
    # Days to pass over at the start of the data; at most half of it.
    skip_days: int = Field(0, ge=0)
    # Months, from 1 to 12, in which no origin may lie.
    skip_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = ()
    # The age at which a row is half as likely to be drawn; null draws all ages alike.
    half_life_days: PositiveFloat | None = None
    # A row's chance goes with its series' earlier revenue to this power; 0 draws all series alike.
    revenue_power: NonNegativeFloat = 0.0

    def rates(self, history: Panel) -> Floats | None:
        """Return the rows to expect from each stratum [series, fortnights], or None for all."""
        if self.count is None:
            return None
        edges = np.arange(0, history.periods, _stratum_length(history))
        parts = [self._stratum_weights(history.take(rows), edges) for rows in chunks(len(history))]
        origins, weights = np.concatenate(parts, axis=1)
        minimum = min(_FEWEST_ROWS, origins.sum() * history.horizon)
        count = min(self.count, max(self.per_observation * origins.sum(), minimum))
        return divide(weights * count, weights.sum())

    def draw(
        self, history: Panel, rates: Floats | None, leads: range, rng: np.random.Generator
    ) -> pl.DataFrame:
        """Return rows, in order of series, whose target is known and one of `leads` ahead."""
        eligible, starts = self._eligible_periods(history), history.starts
        drawn = (
            _every_origin(history, eligible)
            if rates is None
            else [_sample_origins(history, rates, rng)]
        )
        tables = []
        for series, origin in drawn:
            target = origin + rng.integers(leads.start, leads.stop, len(origin))
            inside = target < history.periods
            series, origin, target = series[inside], origin[inside], target[inside]
            keep = eligible[origin] & (origin >= starts[series])
            keep &= ~np.isnan(history.sales[series, target])
            if history.closed is not None:
                keep &= history.closed.at(series, target) == 0
            tables.append(row_table(series[keep], origin[keep], target[keep]))
        return pl.concat(tables, rechunk=True)

    def _eligible_periods(self, history: Panel) -> Bools:
        """Return the periods in which origins may lie, once a series has had its first sale."""
        periods, frequency = np.arange(history.periods), history.frequency
        months = pl.Series(history.dates[: history.periods]).dt.month().to_numpy()
        skipped = min(self.skip_days / frequency.days, history.periods / 2)
        eligible = (periods >= skipped) & ~np.isin(months, self.skip_months)
        if eligible.sum() < _MIN_HORIZONS * history.horizon:
            eligible[:] = True
        if self.days is not None:
            eligible &= periods >= history.periods - frequency.periods(self.days) - history.horizon
        return np.asarray(eligible)

    def _stratum_weights(self, history: Panel, edges: Ints) -> Floats:
        """Return each stratum's number of eligible origins, stacked on its sampling weight."""
        usable = _eligible_origins(self._eligible_periods(history), history.starts)
        origins = np.add.reduceat(usable, edges, axis=1, dtype=np.int32)
        weights = origins.astype(np.float64)
        if self.half_life_days:
            weights *= 0.5 ** (
                (history.periods - edges) * history.frequency.days / self.half_life_days
            )
        if self.revenue_power:
            weights *= _earlier_revenue(history, edges) ** self.revenue_power
        return np.stack([origins, weights])


def _eligible_origins(eligible: Bools, starts: Ints) -> Bools:
    return eligible & (np.arange(len(eligible)) >= starts[:, None])


def _every_origin(history: Panel, eligible: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Yield all eligible series and origins, a few series at a time."""
    for rows in chunks(len(history), _SERIES_PER_CHUNK):
        series, origin = np.nonzero(_eligible_origins(eligible, history.starts[rows]))
        yield series + rows.start, origin


def _sample_origins(history: Panel, rates: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
    series, stratum = np.divmod(systematic_sample(rates.ravel(), rng), rates.shape[1])
    length = _stratum_length(history)
    return series, stratum * length + rng.integers(0, length, len(stratum))


def _stratum_length(history: Panel) -> int:
    return history.frequency.periods(_STRATUM_DAYS)


def _earlier_revenue(history: Panel, edges: Ints) -> Floats:
    """Return price * (1 + mean units a stratum), over the quarter before each stratum.

    Later revenue would favour the series that went on to grow, and teach the model growth.
    The extra unit keeps a series that sold nothing in the sample.
    """
    units = np.add.reduceat(np.fmax(history.sales, 0), edges, axis=1)
    # An unknown stratum, such as one out of season, is not one without revenue.
    units[np.logical_and.reduceat(np.isnan(history.sales), edges, axis=1)] = np.nan
    quarter = max(1, history.frequency.periods(_REVENUE_DAYS) // _stratum_length(history))
    recent = np.nan_to_num(carry_forward(trailing_mean(units, quarter)))
    earlier = np.pad(recent[:, :-1], ((0, 0), (1, 0))) + 1
    if history.prices is None:
        return earlier
    prices = history.prices.at(np.arange(len(history))[:, None], edges)
    return np.asarray(earlier * np.fmax(np.nan_to_num(prices, nan=1.0), _MIN_PRICE))


def systematic_sample(rates: Floats, rng: np.random.Generator) -> Ints:
    """Return indices by systematic sampling (Madow, 1949): points one apart on the summed rates.

    An index is drawn its rate times, rounded up or down: less noisy than independent draws.
    """
    cumulative = np.floor(np.cumsum(rates) + rng.random()).astype(np.int64)
    return np.repeat(np.arange(len(rates)), np.diff(cumulative, prepend=0))

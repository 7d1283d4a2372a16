"""Which (series, origin, target) rows a model trains on."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from m5lgb.data.arrays import Bools, Floats, Ints, chunks, divide, trailing_mean
from m5lgb.data.panel import Panel
from m5lgb.features.build import row_table
from m5lgb.settings import Settings

_FEWEST_ROWS = 20_000  # small data is cheap, so it is drawn more densely


class Sampling(Settings):
    """Rows are drawn first and their features built after, so cost follows `count`."""

    count: PositiveInt | None = None  # over all pools, for each block; None takes every period
    per_observation: PositiveFloat = 1.0  # at most so many rows for each known value
    days: PositiveInt | None = None  # of history in which origins lie
    skip_days: int = Field(0, ge=0)  # at the start of the data; at most half of it
    skip_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = ()  # of origins
    half_life_days: PositiveFloat | None = None
    revenue_power: NonNegativeFloat = 0.0  # of the series' revenue before the row's origin

    def rates(self, history: Panel) -> Floats | None:
        """The rows to expect from each series and run of `_step` origins; None for all."""
        if self.count is None:
            return None
        edges = np.arange(0, history.periods, _step(history))
        parts = [self._mass(history.take(rows), edges) for rows in chunks(len(history))]
        origins, mass = np.concatenate(parts, axis=1)
        dense = min(_FEWEST_ROWS, origins.sum() * history.horizon)
        count = min(self.count, max(self.per_observation * origins.sum(), dense))
        return divide(mass * count, mass.sum())

    def draw(
        self, history: Panel, rates: Floats | None, leads: range, rng: np.random.Generator
    ) -> pl.DataFrame:
        """Rows whose target is known and lies one of `leads` after the origin, by series."""
        wanted, starts = self._wanted(history), history.starts
        drawn = _every_origin(history, wanted) if rates is None else [_drawn(history, rates, rng)]
        tables = []
        for series, origin in drawn:
            target = origin + rng.integers(leads.start, leads.stop, len(origin))
            inside = target < history.periods
            series, origin, target = series[inside], origin[inside], target[inside]
            keep = wanted[origin] & (origin >= starts[series])
            keep &= ~np.isnan(history.sales[series, target])
            if history.closed is not None:
                keep &= history.closed.at(series, target) == 0
            tables.append(row_table(series[keep], origin[keep], target[keep]))
        return pl.concat(tables, rechunk=True)

    def _wanted(self, history: Panel) -> Bools:
        """The periods in which origins may lie, once a series has had its first sale."""
        periods, frequency = np.arange(history.periods), history.frequency
        months = pl.Series(history.dates[: history.periods]).dt.month().to_numpy()
        skipped = min(self.skip_days / frequency.days, history.periods / 2)
        wanted = (periods >= skipped) & ~np.isin(months, self.skip_months)
        if wanted.sum() < 2 * history.horizon:  # too short a history to be choosy
            wanted[:] = True
        if self.days is not None:
            wanted &= periods >= history.periods - frequency.periods(self.days) - history.horizon
        return np.asarray(wanted)

    def _mass(self, history: Panel, edges: Ints) -> Floats:
        usable = _usable(self._wanted(history), history.starts)
        origins = np.add.reduceat(usable, edges, axis=1, dtype=np.int32)
        mass = origins.astype(np.float64)
        if self.half_life_days:
            mass *= 0.5 ** (
                (history.periods - edges) * history.frequency.days / self.half_life_days
            )
        if self.revenue_power:
            mass *= _earlier_revenue(history, edges) ** self.revenue_power
        return np.stack([origins, mass])


def _usable(wanted: Bools, starts: Ints) -> Bools:
    return wanted & (np.arange(len(wanted)) >= starts[:, None])


def _every_origin(history: Panel, wanted: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Series and origins, a few series at a time, so that they stay in the processor's cache."""
    for rows in chunks(len(history), 64):
        series, origin = np.nonzero(_usable(wanted, history.starts[rows]))
        yield series + rows.start, origin


def _drawn(history: Panel, rates: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
    series, run = np.divmod(_systematic(rates.ravel(), rng), rates.shape[1])
    return series, run * _step(history) + rng.integers(0, _step(history), len(run))


def _step(history: Panel) -> int:
    return history.frequency.periods(14)


def _earlier_revenue(history: Panel, edges: Ints) -> Floats:
    """Revenue in the quarter before each run.

    Later revenue would favour the series that went on to grow, and teach the model growth.
    """
    units = np.add.reduceat(np.fmax(history.sales, 0), edges, axis=1)
    recent = trailing_mean(units, max(1, history.frequency.periods(91) // _step(history)))
    earlier = np.pad(recent[:, :-1], ((0, 0), (1, 0))) + 1
    if history.prices is None:
        return earlier
    prices = history.prices.at(np.arange(len(history))[:, None], edges)
    return np.asarray(earlier * np.fmax(np.nan_to_num(prices, nan=1.0), 0.01))


def _systematic(rates: Floats, rng: np.random.Generator) -> Ints:
    """Each index repeated about `rates` times: less noisy than independent draws."""
    reached = np.floor(np.cumsum(rates) + rng.random()).astype(np.int64)
    return np.repeat(np.arange(len(rates)), np.diff(reached, prepend=0))

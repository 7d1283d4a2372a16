"""Windows of sales and inputs around an origin: the examples of every sequence network."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from m5lgb.data.arrays import Floats, Ints, chunks, divide, known_mean
from m5lgb.data.factors import LEAST_FACTOR, Factors
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.features.base import words
from m5lgb.features.calendar import Known
from m5lgb.features.events import dated_events
from m5lgb.steps.lightgbm.sampling import Sampling
from m5lgb.steps.m5.neural.settings import Batch, shuffled

Input = Literal["weekday", "day", "month", "year", "events", "known", "price", "age", "summary"]

_FLOOR = 0.1  # units added to a level, so that a silent series has a scale
_SEASONAL_CYCLES = 12


def describe(
    history: Panel, inputs: Sequence[Input], wanted: Known, identity: Sequence[str]
) -> Tree:
    """Return what fixes the inputs' meaning, so that it is the same on newer data."""
    columns = filter(None, map(history.find, identity))
    known = filter(wanted.wants, history.known if "known" in inputs else ())
    return {
        "identity": {name: words(history.series[name]) for name in columns},
        "events": words(history.events["name"]) if "events" in inputs else [],
        "known": {n: float(np.abs(np.nan_to_num(history.known[n].values)).max()) for n in known},
        "price": "price" in inputs and history.prices is not None,
        "last_date": history.last_date.isoformat(),
    }


@dataclass(frozen=True, eq=False)
class Windows:
    """A batch holds, for a window of `context` periods up to the origin and then the horizon:

    past      [batch, a year or more] sales over their calendar factors; the level if unknown
    level, spread, summary, identity   of the series at the origin
    numbers, weekday, events           [batch, context + horizon, ...]
    factor, seasonal, target, counts   [batch, horizon]; `counts` is 0 for an unknown target
    """

    history: Panel
    factors: Factors
    described: Tree
    inputs: Sequence[Input]
    context: int
    rows: Sampling

    def take(self, rows: slice) -> Self:
        return replace(self, history=self.history.take(rows), factors=self.factors.take(rows))

    def batches(self, size: int, rng: np.random.Generator) -> Iterator[Batch]:
        rates = self.rows.rates(self.history)
        while (drawn := self.rows.draw(self.history, rates, range(1, 2), rng)).height:
            series, origin = drawn["series"].to_numpy(), drawn["origin"].to_numpy()
            yield from (self._batch(series[at], origin[at]) for at in shuffled(drawn, size, rng))

    def ahead(self) -> Batch:
        series = np.arange(len(self.history))
        return self._batch(series, np.full(len(series), self.history.periods - 1))

    def _batch(self, series: Ints, origin: Ints) -> Batch:
        periods = origin[:, None] + np.arange(1 - self.context, self.history.horizon + 1)
        periods, rows = np.maximum(periods, 0), series[:, None]
        past = sliding_window_view(self._adjusted, self._memory, axis=1)[series, origin + 1]
        return {
            **self._of_past(past),
            **self._of_horizon(rows, periods[:, self.context :]),
            "identity": self._identity[series],
            "weekday": ((self.history.dates.astype(np.int64) + 3) % 7)[periods],
            "events": self._events[periods],
            "numbers": np.stack(list(self._numbers(rows, periods)), axis=2, dtype=np.float32),
        }

    def _of_past(self, past: Floats) -> Batch:
        frequency = self.history.frequency
        spans = (max(frequency.periods(28), 4), max(frequency.periods(182), 12), self._memory)
        year = known_mean(past)
        month, half = (known_mean(past[:, -span:], 1, np.nan) for span in spans[:2])
        half = np.where(np.isnan(half), year, half)
        level = (2 * np.where(np.isnan(month), half, month) + half) / 3 + _FLOOR
        recent = past[:, -spans[1] :]
        spread = np.sqrt(known_mean((recent - half[:, None]) ** 2)) + 0.01 * level
        silent = known_mean(np.where(np.isnan(recent), np.nan, recent == 0))
        summary = [
            np.log(level) / 2,
            silent,
            *(np.arcsinh(x / level) for x in (half, year, spread)),
        ]
        filled = np.where(np.isnan(past), level[:, None] - _FLOOR, past)
        return {
            "past": filled,
            "level": level[:, None],
            "spread": spread[:, None],
            "summary": np.stack(summary, axis=1) * ("summary" in self.inputs),
            "seasonal": self._seasonal(filled),
        }

    def _seasonal(self, past: Floats) -> Floats:
        """Return the mean of each target's weekday, or of its week or month of the year."""
        season = self.history.frequency.season
        cycles = min(past.shape[1] // season, _SEASONAL_CYCLES)
        means = past[:, -cycles * season :].reshape(len(past), cycles, season).mean(axis=1)
        return np.asarray(means[:, np.arange(self.history.horizon) % season])

    def _of_horizon(self, rows: Ints, periods: Ints) -> Batch:
        history, factor = self.history, self.factors.at(rows, periods)
        target = history.sales[rows, np.minimum(periods, history.periods - 1)]
        counts = (periods < history.periods) & ~np.isnan(target) & (factor >= LEAST_FACTOR)
        if history.closed is not None:
            counts &= history.closed.at(rows, periods) == 0
        return {"factor": factor, "target": np.where(counts, target, 0), "counts": counts}

    def _numbers(self, rows: Ints, periods: Ints) -> Iterator[Floats]:
        history = self.history
        yield np.broadcast_to(np.linspace(-1, 1, periods.shape[1]), periods.shape)
        yield from (values[periods] for values in self._date_parts)
        for name, largest in self.described["known"].items():
            if name not in history.known:
                raise InputError(f"The saved network needs the column {name}. Supply it.")
            yield np.nan_to_num(history.known[name].at(rows, periods) / (largest or 1)).clip(-3, 3)
        if "age" in self.inputs:
            yield np.log10(2 + (periods - history.starts[rows]).clip(0, history.frequency.year)) - 2
        if self.described["price"]:
            yield from self._prices(rows, periods)

    def _prices(self, rows: Ints, periods: Ints) -> Iterator[Floats]:
        """Yield the price and its change from the origin's. An unplanned one is not foreseen."""
        if self.history.prices is None:
            raise InputError("The saved network needs prices. Supply them, or train again.")
        origin = periods[:, [self.context - 1]]
        seen = periods if self.history.planned else np.minimum(periods, origin)
        logs = np.log(np.maximum(self.history.prices.at(rows, seen), 0.01))
        yield np.nan_to_num(logs) / 4
        yield np.nan_to_num(4 * (logs - logs[:, [self.context - 1]])).clip(-2, 2)

    @property
    def _memory(self) -> int:
        return max(self.history.frequency.year, 2 * self.context)

    @cached_property
    def _adjusted(self) -> Floats:
        """The deseasonalized sales, with room before the first period for a whole memory."""
        history = self.history
        padded = np.full((len(history), self._memory + history.periods), np.nan, np.float32)
        for rows in chunks(len(history), 2048):
            factors = self.factors.product(rows, slice(history.periods))
            usable = factors * (factors >= LEAST_FACTOR)
            padded[rows, self._memory :] = divide(history.demand(rows), usable, np.nan)
        return padded

    @cached_property
    def _date_parts(self) -> list[Floats]:
        dates = pl.Series(self.history.dates).dt
        age = self.history.dates - np.datetime64(self.described["last_date"])
        parts = {
            "day": dates.day().to_numpy() / 31 - 0.5,
            "month": dates.ordinal_day().to_numpy() / 366 - 0.5,
            "year": np.minimum(age.astype(np.int64), 0) / (5 * 365),
        }
        return [values for name, values in parts.items() if name in self.inputs]

    @cached_property
    def _events(self) -> Ints:
        """The codes of each period's first two events, as [periods, 2]."""
        codes = np.zeros((len(self.history.dates), 2), np.int64)
        inside = pl.col("period").is_between(0, len(codes) - 1)
        events = dated_events(self.history).filter(inside, pl.col("slot") <= 2)
        places = events["period"].to_numpy(), events["slot"].to_numpy() - 1
        codes[places] = _codes(events["name"], self.described["events"])
        return codes

    @cached_property
    def _identity(self) -> Ints:
        series, identity = self.history.series, self.described["identity"]
        columns = [_codes(series[name], seen) for name, seen in identity.items()]
        return np.array(columns, np.int64).reshape(len(columns), series.height).T


def _codes(values: pl.Series, seen: list[str]) -> Ints:
    """Return codes from 1. What training never saw is 0, whose embedding is zero."""
    codes = values.cast(pl.Enum(seen), strict=False).to_physical().cast(pl.Int64)
    return (codes + 1).fill_null(0).to_numpy()

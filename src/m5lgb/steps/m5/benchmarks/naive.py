"""Methods that repeat the past: naive, seasonal naive and the recent mean."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.storage import Tree
from m5lgb.steps.m5.benchmarks.base import Batch, PointMethod, QuantileMethod


def _repeat(batch: Batch, lag: int) -> Floats:
    """Return the last `lag` values over and over. Periods before the first sale sold nothing."""
    lag = lag if batch.sales.shape[1] >= lag else 1
    return np.nan_to_num(batch.sales[:, -lag:])[:, np.arange(batch.horizon) % lag]


def _deviation(batch: Batch, lag: int) -> Floats:
    """Return a random walk's deviation, which grows with the root of the steps taken."""
    variance = known_mean((batch.sales[:, lag:] - batch.sales[:, :-lag]) ** 2, 1, np.nan)
    return np.asarray(np.sqrt(variance[:, None] * (np.arange(batch.horizon) // lag + 1)))


class Naive(PointMethod):
    """The last period's sales, repeated."""

    kind: Literal["naive"] = "naive"

    def compute(self, batch: Batch) -> Tree:
        return {"mean": _repeat(batch, 1)}


class SeasonalNaive(PointMethod):
    """The last season's sales, repeated: for daily data, the last week's."""

    kind: Literal["snaive"] = "snaive"

    def compute(self, batch: Batch) -> Tree:
        return {"mean": _repeat(batch, batch.season)}


class RecentMean(PointMethod):
    """The mean of the last `periods`; by default as many as the horizon."""

    kind: Literal["recent_mean"] = "recent_mean"
    periods: PositiveInt | None = None  # how many are averaged; null for as many as the horizon

    def compute(self, batch: Batch) -> Tree:
        return {"mean": batch.flat(known_mean(batch.sales[:, -(self.periods or batch.horizon) :]))}


class QuantileNaive(QuantileMethod):
    """Normal quantiles around the last period's sales, which widen as a random walk's do."""

    kind: Literal["quantile_naive"] = "quantile_naive"

    def compute(self, batch: Batch) -> Tree:
        return self._normal(_repeat(batch, 1), _deviation(batch, 1))


class QuantileSeasonalNaive(QuantileMethod):
    """Normal quantiles around the last season's sales, which widen with each season ahead."""

    kind: Literal["quantile_snaive"] = "quantile_snaive"

    def compute(self, batch: Batch) -> Tree:
        # A series too new to have a seasonal step keeps its point forecast, with naive's spread.
        deviation = _deviation(batch, batch.season)
        young = np.isnan(deviation[:, 0])
        deviation[young] = _deviation(replace(batch, sales=batch.sales[young]), 1)
        return self._normal(_repeat(batch, batch.season), np.nan_to_num(deviation))

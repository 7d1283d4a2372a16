"""M5's flat benchmarks: smoothing, moving averages, and the methods for intermittent demand."""

from abc import abstractmethod
from typing import Literal

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide, first_sale, known_mean
from m5lgb.data.classes import demand_traits
from m5lgb.data.storage import Tree
from m5lgb.steps.m5.benchmarks import smoothing
from m5lgb.steps.m5.benchmarks.base import Batch, PointMethod


class FlatMethod(PointMethod):
    @abstractmethod
    def level(self, sales: Floats) -> Floats:
        """Return one value for each series."""

    def compute(self, batch: Batch) -> Tree:
        return {"mean": batch.flat(self.level(batch.sales))}


def _sizes_and_intervals(sales: Floats) -> tuple[Floats, Floats]:
    """Return the non-zero sales and the gaps before them, right-aligned. The first gap is 1."""
    sold = sales > 0
    periods = smoothing.right_aligned(np.broadcast_to(np.arange(sales.shape[1]), sold.shape), sold)
    gaps = np.nan_to_num(np.diff(periods, axis=1, prepend=np.nan), nan=1)
    return smoothing.right_aligned(sales, sold), np.where(np.isnan(periods), np.nan, gaps)


class SES(FlatMethod):
    """Simple exponential smoothing, at the rate from 0.1 to 0.3 that fits the series best."""

    kind: Literal["ses"] = "ses"

    def level(self, sales: Floats) -> Floats:
        return smoothing.optimised(sales)


class MovingAverage(FlatMethod):
    """The order from 2 to 14 with the least one-step error, over the points it can predict."""

    kind: Literal["ma"] = "ma"

    def level(self, sales: Floats) -> Floats:
        errors, window = [], sales.astype(np.float64)
        for order in range(2, min(15, sales.shape[1] + 1)):
            window = window[:, :-1] + sales[:, order - 1 :]
            errors.append(known_mean((sales[:, order:] - window[:, :-1] / order) ** 2, 1, np.inf))
        orders = np.argmin(errors, axis=0) + 2 if errors else np.ones(len(sales), int)
        latest = np.arange(sales.shape[1])[::-1] < orders[:, None]
        return known_mean(np.where(latest, sales, np.nan))


class Croston(FlatMethod):
    """Croston's method: the size of a sale over the gap between sales, both smoothed at 0.1."""

    kind: Literal["cro"] = "cro"

    def level(self, sales: Floats) -> Floats:
        return _croston(sales)


class SBA(FlatMethod):
    """The Syntetos-Boylan approximation: 0.95 of Croston's forecast, which runs high."""

    kind: Literal["sba"] = "sba"

    def level(self, sales: Floats) -> Floats:
        return 0.95 * _croston(sales)


def _croston(sales: Floats) -> Floats:
    size, interval = (smoothing.smooth(values, 0.1)[0] for values in _sizes_and_intervals(sales))
    return size / interval


class OptimisedCroston(FlatMethod):
    """Croston's method, with a fitted rate for the sizes and another for the intervals."""

    kind: Literal["optcro"] = "optcro"

    def level(self, sales: Floats) -> Floats:
        size, interval = map(smoothing.optimised, _sizes_and_intervals(sales))
        return size / interval


class TSB(FlatMethod):
    """Smoothed chance of a sale times smoothed size, at the best of the organisers' 63 pairs."""

    kind: Literal["tsb"] = "tsb"

    def level(self, sales: Floats) -> Floats:
        chance_rates = np.array([0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.8])[:, None]
        size_rates = np.array([0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3])[:, None]
        series = np.arange(len(sales))
        first = sales[series, np.minimum(first_sale(sales), sales.shape[1] - 1)].astype(np.float64)
        # Repeating the first sale backwards leaves the chance at 1 and adds no error.
        columns = np.ascontiguousarray(np.where(np.isnan(sales), first[:, None], sales).T)
        chance, size = np.ones((len(chance_rates), len(sales))), first + 0 * size_rates
        errors = np.zeros((len(chance_rates), *size.shape))
        error = np.empty_like(errors)
        for column in columns:
            np.multiply(chance[:, None], size, out=error)
            error -= column
            error *= error
            errors += error
            sold = column > 0
            chance += chance_rates * (sold - chance)
            size += size_rates * sold * (column - size)
        best = np.divmod(errors.reshape(-1, len(sales)).argmin(axis=0), len(size_rates))
        return np.asarray(chance[best[0], series] * size[best[1], series])


class ADIDA(FlatMethod):
    """SES on buckets as long as the mean interval."""

    kind: Literal["adida"] = "adida"

    def level(self, sales: Floats) -> Floats:
        buckets, level = _mean_interval(sales), np.zeros(len(sales))
        for bucket in np.unique(buckets):
            level[buckets == bucket] = _bucketed(sales[buckets == bucket], bucket)
        return level


class IMAPA(FlatMethod):
    """The mean of ADIDA's forecast over every bucket up to the mean interval."""

    kind: Literal["imapa"] = "imapa"

    def level(self, sales: Floats) -> Floats:
        buckets, total = _mean_interval(sales), np.zeros(len(sales))
        for bucket in range(1, buckets.max() + 1):
            total[buckets >= bucket] += _bucketed(sales[buckets >= bucket], bucket)
        return divide(total, buckets)


def _mean_interval(sales: Floats) -> Ints:
    return np.rint(np.nan_to_num(demand_traits(sales)[0], nan=1)).astype(np.int64)


def _bucketed(sales: Floats, bucket: int) -> Floats:
    """Return the sales in buckets that end on the last period. An incomplete one is NaN."""
    whole = sales[:, sales.shape[1] % bucket :]
    return smoothing.optimised(whole.reshape(len(sales), -1, bucket).sum(axis=2)) / bucket

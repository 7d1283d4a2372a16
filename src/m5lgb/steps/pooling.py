"""What the spread of a total takes from all series together. A shard gets it from all shards."""

import numpy as np

from m5lgb.data.aggregate import node_sales
from m5lgb.data.arrays import Floats, Ints, divide, from_first_sale, known_mean
from m5lgb.data.cells import Totals
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.steps.intervals.base import are_mostly_whole, fractional_and_sold


def is_counted(history: Panel) -> bool:
    """Return whether the last year's sales are counts, and not weights or volumes."""
    return are_mostly_whole(_of_all_shards(history).get("counts", _counts(history)))


def recent_sales(history: Panel, level: int) -> Floats:
    """Return the demand of a level's nodes over the last half year, or the last 24 periods."""

    def compute() -> Floats:
        tail = history.tail(_recent_periods(history.frequency))
        is_bottom = level == len(history.levels)
        return tail.demand() if is_bottom else from_first_sale(node_sales(tail, [level]))

    return history.derived(("recent sales", level), compute)


def correlation(history: Panel, level: int, span: int | Ints) -> Floats:
    """Return each node's mean correlation between the periods of a span, which may be its own.

    At each lag, that is halfway between the node's autocorrelation and the mean of its level's.
    """
    own = _autocorrelations(history, level, int(np.max(span)))
    pooled = _of_all_shards(history).get(str(history.levels[level - 1]), _sum_and_count(own))
    usual = divide(*pooled)[: len(own), None]
    pairs = np.maximum(span - np.arange(1, len(own) + 1)[:, None], 0)
    shrunk = (np.where(np.isnan(own), usual, own) + usual) / 2
    return divide((shrunk * pairs).sum(axis=0), pairs.sum(axis=0)).clip(0, 1)


def _recent_periods(frequency: Frequency) -> int:
    return max(frequency.periods(182), 24)


def _autocorrelations(history: Panel, level: int, span: int) -> Floats:
    """Return [lags, nodes] for the lags within a span, net of weekdays. NaN is unknown."""
    sales, length = recent_sales(history, level), _recent_periods(history.frequency)
    sales = np.pad(sales, ((0, 0), (length - sales.shape[1], 0)), constant_values=np.nan)
    by_phase = sales.reshape(len(sales), -1, 7 if history.frequency == "daily" else 1)
    error = (by_phase - known_mean(by_phase, 1)[:, None]).reshape(sales.shape)
    lags = range(1, min(span, length))
    products = np.array([known_mean(error[:, lag:] * error[:, :-lag]) for lag in lags])
    return divide(products.reshape(len(lags), len(sales)), known_mean(error**2), np.nan)


def _sum_and_count(by_lag: Floats) -> Floats:
    return np.array([np.nansum(by_lag, axis=1), (~np.isnan(by_lag)).sum(axis=1)])


def _counts(history: Panel) -> Ints:
    return fractional_and_sold(history.sales[:, -history.frequency.year :])


def _of_all_shards(history: Panel) -> Totals:
    """Return the totals of the sales that a shard is part of. One panel needs none."""
    return history.part_of.added(_shard_totals, history.last_date) if history.part_of else {}


def _shard_totals(shard: Panel) -> Totals:
    return {"counts": _counts(shard)} | {
        str(keys): _sum_and_count(_autocorrelations(shard, level, shard.horizon))
        for level, keys in enumerate(shard.levels, 1)
    }

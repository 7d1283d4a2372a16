"""How much each node matters, and how much it usually moves, as known at the origin."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from m5lgb.data.aggregate import node_sales
from m5lgb.data.arrays import Floats, chunks, divide, from_first_sale, known_mean
from m5lgb.data.panel import Panel


@dataclass(frozen=True, eq=False)
class ScalesAndWeights:
    """M5's weights and scales, for every node."""

    shares: Floats  # of the level's revenue in the last horizon's length; they sum to 1 a level
    squared: Floats  # mean squared one-period change since the first sale
    absolute: Floats  # mean absolute one-period change
    weights: Floats  # the shares, less the nodes that have no scale, again summing to 1 a level


def revenue(history: Panel, start: int, stop: int) -> Floats:
    """Return each series' units times price over a span. Without prices, its units."""
    units = history.sales[:, start:stop].astype(np.float64)
    prices = 1.0 if history.prices is None else history.prices.dense(start, stop)
    return np.asarray(np.nansum(units * prices, axis=1))


def recent_revenue(history: Panel) -> Floats:
    """Return each series' revenue over the last horizon's length, as M5 weighs them."""
    return revenue(history, max(history.periods - history.horizon, 0), history.periods)


def scales_and_weights(history: Panel) -> ScalesAndWeights:
    """Return the weights and scales at the end of `history`. Computed once for each cut."""
    return history.derived("scales and weights", lambda: _measure(history))


def _measure(history: Panel) -> ScalesAndWeights:
    squared, absolute = np.concatenate([_scales(sales) for sales in _all_sales(history)], axis=1)
    recent = recent_revenue(history)
    shares = _per_level(history.hierarchy.aggregate(recent), history)
    # If nothing sold lately, every node that has a scale counts alike.
    weights = _per_level((squared > 0) * (shares if recent.any() else 1.0), history)
    return ScalesAndWeights(shares, squared, absolute, weights)


def _all_sales(history: Panel) -> Iterator[Floats]:
    groups, upper = history.choose_levels("groups"), history.hierarchy.numbers[:-1]
    # Groups are summed together. The other levels may each be nearly as large as the sales.
    for _, levels in groupby(upper, lambda level: 0 if level in groups else level):
        sales = node_sales(history, list(levels))
        yield from (sales[rows] for rows in chunks(len(sales)))
    yield from (history.sales[rows] for rows in chunks(len(history)))


def _scales(sales: Floats) -> Floats:
    change = np.abs(np.diff(from_first_sale(sales), axis=1))
    return np.stack([known_mean(change**2), known_mean(change)])


def _per_level(values: Floats, history: Panel) -> Floats:
    spans = map(history.hierarchy.span, history.hierarchy.numbers)
    return np.concatenate([divide(values[span], values[span].sum()) for span in spans])

"""Series that have yet to sell: when they start, and what their peers say of them."""

import numpy as np

from m5lgb.data.arrays import Bools, Floats, divide
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.offers import price_cuts
from m5lgb.data.panel import Panel

# The slope of log units on log price between the items of a shelf: -0.57 in M5, and -0.88 in
# dunnhumby's Breakfast at the Frat.
_ELASTICITY_BETWEEN_ITEMS = -0.6


def on_offer(history: Panel) -> Bools:
    """Return [new series, horizon]: true from its listing on, and from its first planned price."""
    new = np.flatnonzero(history.new)
    listed = history.periods + np.arange(history.horizon) >= history.listed[new, None]
    if history.prices is None or not history.planned:
        return np.asarray(listed)
    is_priced = history.prices.take(new).dense(history.periods) > 0
    return np.asarray(listed & (np.arange(history.horizon) >= is_priced.argmax(axis=1)[:, None]))


def peers_mean(history: Panel, values: Floats, peers: Bools) -> Floats:
    """Return for each new series the mean row of `values` in its closest group that has `peers`."""
    new, values = np.flatnonzero(history.new), np.where(peers[:, None], values, 0)
    means = np.full((len(new), values.shape[1]), np.nan, values.dtype)
    for level in history.hierarchy.numbers[:-1]:
        groups = history.hierarchy.groups(level)
        matrix = summing_matrix(groups)
        counts = (matrix @ peers.astype(np.float32))[groups[new], None]
        means = np.where(counts > 0, divide((matrix @ values)[groups[new]], counts), means)
    return means


def price_position(history: Panel) -> Floats:
    """Return [new series, horizon]: the factor for a regular price above or below its peers'."""
    if history.prices is None or (cuts := price_cuts(history)) is None:
        return np.ones((history.new.sum(), history.horizon))
    prices = history.prices.dense(history.periods - 1)
    regular = np.log(np.where(prices > 0, prices, np.nan)) + cuts.dense(history.periods - 1)
    peers = (history.starts < history.periods) & ~np.isnan(regular[:, 0])
    gap = regular[history.new, 1:] - peers_mean(history, regular[:, :1], peers)
    return np.asarray(np.exp(_ELASTICITY_BETWEEN_ITEMS * np.nan_to_num(gap)))

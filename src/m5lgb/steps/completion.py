"""Turns a model's values for the series into a forecast of every node."""

from collections.abc import Sequence

import numpy as np

from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.steps.forecast import Forecast


def from_series(history: Panel, values: Floats, probabilities: Sequence[float] = ()) -> Forecast:
    """Return the forecast of every node from `values` [series, horizon, mean then quantiles].

    A sum of series gets the sums of their means and of their quantiles.
    """
    values = np.maximum(completed(history, values), 0)
    forecast = Forecast.from_bottom(history.hierarchy, values[..., 0])
    if not probabilities:
        return forecast
    return forecast.with_quantiles(history.hierarchy.aggregate(values[..., 1:]), probabilities)


def completed(history: Panel, values: Floats) -> Floats:
    """Fill in, in place, the series that the model could not forecast, and return `values`.

    They get their mean of the last half year, or their peers' forecast if they are new.
    """
    gaps = np.flatnonzero(np.isnan(values).any(axis=(1, 2)))
    usual = known_mean(history.demand(gaps, history.frequency.periods(182)))
    values[gaps] = np.where(np.isnan(values[gaps]), usual[:, None, None], values[gaps])
    sold = history.starts < history.periods
    values[~sold] = 0
    if history.new.any():
        _copy_peers(history, values, sold)
    return values


def _copy_peers(history: Panel, values: Floats, sold: np.ndarray) -> None:
    """Give each new series, from its listing on, the mean of its closest group that has sales."""
    new = np.flatnonzero(history.new)
    on_offer = history.periods + np.arange(history.horizon) >= history.listed[new, None]
    flat = values.reshape(len(values), -1).copy()
    for level in history.hierarchy.numbers[:-1]:
        groups = history.hierarchy.groups(level)
        matrix = summing_matrix(groups)
        peers = (matrix @ sold.astype(np.float32))[groups[new]]
        mean = divide((matrix @ flat)[groups[new]], peers[:, None]).reshape(values[new].shape)
        values[new[peers > 0]] = (mean * on_offer[..., None])[peers > 0]

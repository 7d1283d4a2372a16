"""Turns a model's values for the series into a forecast of every node."""

from collections.abc import Sequence

import numpy as np

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.launches import on_offer, peers_mean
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

    They get their mean of the last half year, or if new their peers' forecast from their launch on.
    """
    gaps = np.flatnonzero(np.isnan(values).any(axis=(1, 2)))
    usual = known_mean(history.demand(gaps, history.frequency.periods(182)))
    values[gaps] = np.where(np.isnan(values[gaps]), usual[:, None, None], values[gaps])
    sold = history.starts < history.periods
    values[~sold] = 0
    if history.new.any():
        means = np.nan_to_num(peers_mean(history, values.reshape(len(values), -1), sold))
        values[history.new] = means.reshape(-1, *values.shape[1:]) * on_offer(history)[..., None]
    return values

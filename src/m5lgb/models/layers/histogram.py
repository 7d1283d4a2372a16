"""Weighted histograms of past sales, moved onto the forecast: the second in Uncertainty."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from m5lgb.data.arrays import Floats, chunks
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.models.layers.base import Layer, recent_sales, whole_numbers


class Histogram(Layer):
    """A past period's weight is its recency, times its closeness in the year and in the week.

    The histogram is shifted until its median is the point forecast. For counts, quantiles are
    then rounded outwards: down to the median, to the nearest, and up in the far right tail.
    """

    kind: Literal["histogram"] = "histogram"
    days: PositiveInt = 731
    half_life_days: PositiveFloat = 60
    same_season: NonNegativeFloat = 1.0  # the extra weight at the same time of the year
    other_weekdays: float = Field(0.1, gt=0, le=1)  # their weight against the target's own
    width: PositiveFloat = 1.0  # of the group levels' histograms, about their median

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        past = recent_sales(history, level, history.frequency.periods(self.days))
        weights = self._weights(history, past.shape[1])
        wanted = np.array([*self.quantiles, 0.5], np.float32)
        found = np.concatenate(
            [_quantiles(past[r], weights, wanted) for r in chunks(len(past), 512)]
        )
        width = self.width if level in history.choose_levels("groups") else 1
        shifted = mean[..., None] + width * np.nan_to_num(found[..., :-1] - found[..., -1:])
        if not whole_numbers(past):
            return np.asarray(shifted)
        rounding = np.select([wanted[:-1] <= 0.5, wanted[:-1] < 0.95], [0, 0.5], 1 - 1e-6)
        return np.asarray(np.floor(shifted + rounding))

    def _weights(self, history: Panel, periods: int) -> Floats:
        """[horizon, past periods]."""
        frequency = history.frequency
        gap = np.arange(1, history.horizon + 1)[:, None] + np.arange(periods)[::-1]
        days = gap * frequency.days
        yearly = 1 + self.same_season * np.exp(8 * (np.cos(2 * np.pi * days / 365.25) - 1))
        weekly = np.where(gap % 7 == 0, 1, self.other_weekdays) if frequency == "daily" else 1
        recency = 0.5 ** ((days - days[:, -1:]) / self.half_life_days)
        return np.asarray(recency * yearly * weekly, np.float32)


def _quantiles(past: Floats, weights: Floats, wanted: Floats) -> Floats:
    """Each row's quantiles under each set of weights: [rows, horizon, wanted]."""
    order = np.argsort(past, axis=1)
    ordered = np.take_along_axis(past, order, axis=1)
    known, rows = ~np.isnan(ordered), np.arange(len(past))[:, None]
    result = np.empty((len(past), len(weights), len(wanted)), np.float32)
    for step, weight in enumerate(weights):
        reached = np.cumsum(weight[order] * known, axis=1)
        # Lifting each row above the last turns the rows' searches into one.
        lifted = reached / np.maximum(reached[:, -1:], 1e-30) + 2.0 * rows
        found = np.searchsorted(lifted.ravel(), wanted + 2.0 * rows) - rows * past.shape[1]
        result[:, step] = ordered[rows, np.minimum(found, past.shape[1] - 1)]
    return result

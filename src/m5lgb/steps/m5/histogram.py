"""Weighted empirical quantiles of past sales, centred on the point forecast.

The method is that of GoodsForecast, second in M5 Uncertainty. The weight functions are ours.
"""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from m5lgb.data.arrays import Floats, chunks
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.intervals.base import Layer, recent_sales, whole_numbers

_YEAR_DAYS = 365.25
_SEASON_CONCENTRATION = 8  # of the von Mises kernel: the extra weight halves 24 days away
_FAR_TAIL = 0.95  # from here quantiles are rounded up: 0.975 and 0.995 of M5's nine
_ROUND_UP = 1 - 1e-6  # added before flooring; just under 1, so that whole numbers stay
_NODES_PER_CHUNK = 512  # bounds the memory of the sorted histories
_ROW_GAP = 2.0  # over 1, so that the distribution functions of two rows never overlap
_TINY = 1e-30  # stands in for the total weight of a row with no known sales


class Histogram(Layer):
    """A past period's weight is its recency, times its closeness in the year and in the week.

    The histogram is shifted until its median is the point forecast. For counts, quantiles are
    then rounded outwards: down to the median, to the nearest, and up in the far right tail.
    """

    kind: Literal["histogram"] = "histogram"
    days: PositiveInt = 731  # of history that the histogram covers
    half_life_days: PositiveFloat = 60  # the age at which a period has half the weight
    same_season: NonNegativeFloat = 1.0  # the extra weight at the same time of the year
    # The weight of other weekdays, against 1 for the target's own.
    other_weekdays: float = Field(0.1, gt=0, le=1)
    width: PositiveFloat = 1.0  # stretches the group levels' histograms about their median

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        past = recent_sales(history, level, history.frequency.periods(self.days))
        weights = self._weights(history, past.shape[1])
        probabilities = np.array([*self.quantiles, 0.5], np.float32)
        empirical = np.concatenate(
            [
                _empirical_quantiles(past[r], weights, probabilities)
                for r in chunks(len(past), _NODES_PER_CHUNK)
            ]
        )
        width = self.width if level in history.choose_levels("groups") else 1
        shifted = mean[..., None] + width * np.nan_to_num(empirical[..., :-1] - empirical[..., -1:])
        if not whole_numbers(past):
            return np.asarray(shifted)
        rounding = np.select(
            [probabilities[:-1] <= 0.5, probabilities[:-1] < _FAR_TAIL], [0, 0.5], _ROUND_UP
        )
        return np.asarray(np.floor(shifted + rounding))

    def _weights(self, history: Panel, periods: int) -> Floats:
        """Return [horizon, past periods]. A period d days before the target weighs the product of

        recency = 0.5^(d / half_life_days), scaled to 1 at the origin,
        yearly = 1 + same_season * exp(concentration * (cos(2 pi d / year) - 1)),
        weekly = 1 on the target's weekday, and `other_weekdays` on the rest.
        """
        frequency = history.frequency
        lag = np.arange(1, history.horizon + 1)[:, None] + np.arange(periods)[::-1]
        days = lag * frequency.days
        angle = 2 * np.pi * days / _YEAR_DAYS
        yearly = 1 + self.same_season * np.exp(_SEASON_CONCENTRATION * (np.cos(angle) - 1))
        weekly = np.where(lag % 7 == 0, 1, self.other_weekdays) if frequency == "daily" else 1
        recency = 0.5 ** ((days - days[:, -1:]) / self.half_life_days)
        return np.asarray(recency * yearly * weekly, np.float32)


def _empirical_quantiles(past: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Return each row's quantiles under each set of weights: [rows, horizon, quantiles]."""
    order = np.argsort(past, axis=1)
    ordered = np.take_along_axis(past, order, axis=1)
    known, rows = ~np.isnan(ordered), np.arange(len(past))[:, None]
    result = np.empty((len(past), len(weights), len(probabilities)), np.float32)
    for step, weight in enumerate(weights):
        cumulative = np.cumsum(weight[order] * known, axis=1)
        # Lifting each row above the last turns the rows' searches into one.
        lifted = cumulative / np.maximum(cumulative[:, -1:], _TINY) + _ROW_GAP * rows
        targets = probabilities + _ROW_GAP * rows
        ranks = np.searchsorted(lifted.ravel(), targets) - rows * past.shape[1]
        result[:, step] = ordered[rows, np.minimum(ranks, past.shape[1] - 1)]
    return result

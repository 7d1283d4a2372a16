"""Putting slow and fast sellers on one scale, and weighting their rows."""

from typing import Literal

import polars as pl
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from m5lgb.features.base import ORIGIN, Context, grid_value
from m5lgb.settings import Settings

_SHORT_DAYS, _LONG_DAYS = 28, 182  # whole weeks: one window follows the level, one steadies it
_MIN_SHORT_PERIODS, _MIN_LONG_PERIODS = 4, 12  # so that monthly data has enough to average
_VOLATILITY_FLOOR_DIVISOR = 10  # this floor only keeps a constant series from dividing by zero


class Scaling(Settings):
    """The target and every feature in units of sales are divided by the row's scale.

    By `level`, the scale is `recent_level` + `floor`, and by `mean`, the mean of all sales up
    to the origin + `floor`. By `volatility`, it is the mean of
    |y[t] - y[t - 1]| up to the origin, as in the denominator of M5's scaled pinball loss. That
    scale and range blending come from Everyday Low SPLices, first in M5 Uncertainty.
    """

    by: Literal["none", "level", "mean", "volatility"] = "none"  # what a row's sales are divided by
    floor: PositiveFloat = 0.1  # units added to the scale, so that a silent series has one
    weight_power: NonNegativeFloat = 0.0  # rows weigh their scale to this power
    metric_weights: bool = False  # also weigh rows by revenue over volatility, as WRMSSE does
    range_blend: NonNegativeFloat = 0.0  # each row's scale is stretched by exp(this x N(0, 0.5))
    copies: PositiveInt = 1  # how many stretched copies of a row are forecast and averaged

    def scale(self, context: Context) -> pl.Expr:
        if self.by == "none":
            return ORIGIN * 0 + 1
        if self.by == "mean":
            return context.sales.mean(ORIGIN, None).fill_nan(0) + self.floor
        if self.by == "volatility":
            volatility = context.sales.mean(ORIGIN, None, "change").fill_nan(1)
            return volatility.clip(self.floor / _VOLATILITY_FLOOR_DIVISOR)
        return recent_level(context) + self.floor

    def weight(self, context: Context) -> pl.Expr:
        """Return scale^weight_power, times price * level / volatility with `metric_weights`.

        Here volatility is the root mean squared change, RMSSE's denominator. `floor` is added to
        both it and the level.
        """
        weight = self.scale(context) ** self.weight_power
        if not self.metric_weights:
            return weight
        prices = context.history.prices
        price = pl.lit(1.0) if prices is None else grid_value(prices, ORIGIN).fill_nan(1)
        volatility = context.sales.mean(ORIGIN, None, "squared change").fill_nan(1).sqrt()
        return weight * price * (recent_level(context) + self.floor) / (volatility + self.floor)


def recent_level(context: Context) -> pl.Expr:
    """Return two thirds of the last four weeks' mean plus a third of the last half year's.

    A window with no known sales gives way to the next longer one, and last to the whole history.
    """
    [short] = context.periods((_SHORT_DAYS,), least=_MIN_SHORT_PERIODS)
    [long] = context.periods((_LONG_DAYS,), least=_MIN_LONG_PERIODS)
    means = [context.sales.mean(ORIGIN, window).fill_nan(None) for window in (short, long, None)]
    return ((2 * pl.coalesce(means) + pl.coalesce(means[1:])) / 3).fill_null(0)

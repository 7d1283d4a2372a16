"""Putting slow and fast sellers on one scale, and weighting their rows."""

from typing import Literal

import polars as pl
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from m5lgb.features.base import ORIGIN, Context, grid_value
from m5lgb.settings import Settings


class Scaling(Settings):
    """The target and every feature in units of sales are divided by the row's scale."""

    by: Literal["none", "level", "volatility"] = "none"
    floor: PositiveFloat = 0.1
    weight_power: NonNegativeFloat = 0.0  # rows weigh their scale to this power
    metric_weights: bool = False  # and, as WRMSSE does, revenue over volatility
    range_blend: NonNegativeFloat = 0.0  # each row's scale is stretched by exp(this x N(0, 0.5))
    copies: PositiveInt = 1  # stretched copies of a row whose forecasts are averaged

    def scale(self, context: Context) -> pl.Expr:
        if self.by == "none":
            return ORIGIN * 0 + 1
        if self.by == "volatility":
            return context.sales.mean(ORIGIN, None, "change").fill_nan(1).clip(self.floor / 10)
        return recent_level(context) + self.floor

    def weight(self, context: Context) -> pl.Expr:
        weight = self.scale(context) ** self.weight_power
        if not self.metric_weights:
            return weight
        prices = context.history.prices
        price = pl.lit(1.0) if prices is None else grid_value(prices, ORIGIN).fill_nan(1)
        volatility = context.sales.mean(ORIGIN, None, "squared change").fill_nan(1).sqrt()
        return weight * price * (recent_level(context) + self.floor) / (volatility + self.floor)


def recent_level(context: Context) -> pl.Expr:
    """Two parts the last four weeks' mean, one part the last half year's."""
    [short], [long] = context.periods((28,), least=4), context.periods((182,), least=12)
    means = [context.sales.mean(ORIGIN, window).fill_nan(None) for window in (short, long, None)]
    return ((2 * pl.coalesce(means) + pl.coalesce(means[1:])) / 3).fill_null(0)

"""Price features. Statistics run from the first price up to the target, and no further."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import polars as pl
from pydantic import PositiveInt

from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import NEVER, Panel
from m5lgb.features.base import SERIES, TARGET, Column, Context, Feature, grid_value, look_up
from m5lgb.features.groups import group_columns

PriceStat = Literal[
    "price",
    "max",
    "min",
    "mean",
    "std",
    "distinct",
    "of_max",
    "of_mean",
    "of_month_mean",
    "of_year_mean",
    "cents",
    "max_cents",
    "min_cents",
    "of_origin",
    "of_last_week",
    "same_in_store",
]
# The columns that follow the target's price, each with the way in which sales may move with it.
PRICE_SIGNS = {"price": -1, "price_cut": 1, "lift": 1, "lift_change": 1} | {
    f"price_{stat}": -1 for stat in get_args(PriceStat) if stat.startswith("of_")
}
_PRICE = pl.col("price")


def _so_far(values: pl.Expr, *by: str) -> pl.Expr:
    return (values.cum_sum() / _PRICE.cum_count()).over("row", *by)


_MAX = _PRICE.cum_max().over("row")
_MIN = _PRICE.cum_min().over("row")
_EXPANDING = {
    "max": _MAX,
    "min": _MIN,
    "mean": _so_far(_PRICE),
    "std": (_so_far(_PRICE**2) - _so_far(_PRICE) ** 2).round(8).clip(0).sqrt(),
    "distinct": (pl.struct("row", "price").is_first_distinct() & _PRICE.is_not_null())
    .cum_sum()
    .over("row"),
    "of_mean": _PRICE / _so_far(_PRICE),
    "of_month_mean": _PRICE / _so_far(_PRICE, "month"),
    "of_year_mean": _PRICE / _so_far(_PRICE, "year"),
    "cents": (_PRICE % 1).round(2),
    "max_cents": (_MAX % 1).round(2),
    "min_cents": (_MIN % 1).round(2),
}


def price_period(context: Context) -> pl.Expr:
    """Return the period whose price a row may see.

    That is the target if prices are planned. Prices that are seen only with sales stop at the
    origin, since a change would reveal a sale.
    """
    return TARGET if context.history.planned else context.end(real_sales=True)


class Price(Feature):
    """The price, and how it stands against the series' earlier prices."""

    kind: Literal["price"] = "price"
    # The statistics that each get a column. `of_` divides the price by another, `cents` is its
    # fraction, and `same_in_store` counts the store's series that have the same price.
    stats: tuple[PriceStat, ...] = ()
    # Windows, in weeks, for (price - the window's mean price) / price.
    drop_weeks: tuple[PositiveInt, ...] = ()

    def crosses_items(self) -> bool:
        return "same_in_store" in self.stats

    def shared(self, history: Panel) -> dict[str, Grid]:
        if history.prices is None or "same_in_store" not in self.stats:
            return {}
        stores = group_index(history.series, group_columns(history, ["store"]) or [])
        return {"same_in_store": _same_price(history.prices, stores)}

    def columns(self, context: Context) -> Iterator[Column]:
        prices, period = context.history.prices, price_period(context)
        if prices is None:
            return
        now, week = grid_value(prices, period), context.history.frequency.periods(7)
        for stat in self.stats:
            if stat in ("price", "of_max", *_EXPANDING):
                expr = grid_value(_expanding(context, prices, stat), period)
            elif stat == "same_in_store":
                expr = grid_value(context.shared[stat], period)
            else:
                earlier = context.end(real_sales=True) if stat == "of_origin" else period - week
                expr = now / grid_value(prices, earlier)
            yield Column("price" if stat == "price" else f"price_{stat}", expr)
        for weeks in self.drop_weeks:
            latest = [grid_value(prices, period - k * week).fill_nan(None) for k in range(weeks)]
            yield Column(f"price_drop_{weeks}", (1 - pl.mean_horizontal(latest) / now).round(3))


class Release(Feature):
    """The week in which the series went on offer, counted from the start of the data."""

    kind: Literal["release"] = "release"

    def columns(self, context: Context) -> Iterator[Column]:
        listed = context.history.listed
        weeks = np.where(listed < NEVER, listed * context.history.frequency.days // 7, np.nan)
        yield Column("release", look_up(weeks, SERIES))


def _expanding(context: Context, prices: Grid, stat: str) -> Grid:
    if stat == "price":
        return prices
    if stat == "of_max":  # which the default features use, and arrays give in a tenth of the time
        with np.errstate(invalid="ignore"):
            return replace(prices, values=prices.values / np.fmax.accumulate(prices.values, axis=1))
    table = context.once("prices", lambda: _long(context.history, prices))
    values = table.select(_EXPANDING[stat].cast(pl.Float32)).to_series().to_numpy()
    return replace(prices, values=values.reshape(prices.values.shape))


def _long(history: Panel, prices: Grid) -> pl.DataFrame:
    """Return a row per stored price, in order. A week takes the month and year of its first day."""
    height, width = prices.values.shape
    dates = pl.Series(history.dates[np.searchsorted(prices.columns, np.arange(width))])
    return pl.DataFrame(
        {
            "row": np.repeat(np.arange(height, dtype=np.int32), width),
            "column": np.tile(np.arange(width, dtype=np.int32), height),
            "month": np.tile(dates.dt.month().to_numpy(), height),
            "year": np.tile(dates.dt.year().to_numpy(), height),
            "price": pl.Series(prices.values.ravel().astype(np.float64), nan_to_null=True),
        }
    )


def _same_price(prices: Grid, stores: np.ndarray) -> Grid:
    """Return how many series of the store have exactly this price at the time."""
    values = prices.values[prices.rows]
    counts = np.empty_like(values)
    for store in np.unique(stores):
        table = pl.DataFrame(values[stores == store], orient="row")
        alike = table.select(pl.len().over(name).alias(name) for name in table.columns)
        counts[stores == store] = alike.to_numpy()
    return Grid(np.where(np.isnan(values), np.nan, counts), np.arange(len(values)), prices.columns)

"""Each series' terms of ordering: its own where the positions give them, or else the settings'."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.inventory.trial import PAPERS_HOLDING_COST, Ordering

CHEAPEST = 0.0  # in place of a service level
EVERY_DAY = 0b1111111  # a bit for each weekday, from Monday up
NO_PACK = 1e-4  # the step of an order by weight or volume
_DAYS_TO_WAIT = np.array(
    [
        [next((n for n in range(7) if days >> (today + n) % 7 & 1), 0) for today in range(7)]
        for days in range(EVERY_DAY + 1)
    ]
)


@dataclass(frozen=True, eq=False)
class Terms:
    """Arrays with a value for each series. Costs are shares of a unit's value."""

    service_level: Floats
    lead_time: Ints
    review_period: Ints
    order_days: Ints
    shelf_life: Floats  # periods; infinite for none
    pack_size: Floats
    minimum_order: Floats
    max_stock: Floats
    unit_value: Floats
    holding_cost: Floats  # for one period
    lost_sale_cost: Floats
    waste_cost: Floats
    account: Ints  # shared by the series of one store and supplier
    supplier_minimum: Floats
    supplier_minimum_value: Floats

    @classmethod
    def from_table(cls, given: pl.DataFrame, history: Panel, settings: Ordering) -> Self:
        """Return the terms, from a row for each series that is null where the settings hold.

        A pack size that is not given stays NaN until `in_units`.
        """
        defaults = {"holding_cost": PAPERS_HOLDING_COST} | settings.model_dump(exclude_none=True)
        defaults |= {
            "service_level": target_of(settings.service_level),
            # A series with order days of its own may be ordered on each of them.
            "review_period": pl.when(pl.col("order_days").is_null())
            .then(settings.review_period)
            .otherwise(1),
            "order_days": EVERY_DAY,
            "shelf_life": settings.shelf_life or np.inf,
            "pack_size": settings.pack_size or np.nan,
            "max_stock": np.inf,
            "unit_value": settings.unit_value or pl.Series(next_prices(history)),
        }
        table = given.select(
            pl.col(name).fill_null(defaults.get(name, 0)) for name in cls.__dataclass_fields__
        ).with_columns(
            pl.col("lead_time", "review_period", "order_days", "account").cast(pl.Int64),
            pl.col("holding_cost") * history.frequency.days / 365,
        )
        return cls(*(column.to_numpy() for column in table))

    def take(self, rows: Ints | slice) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def in_units(self, counted: Bools) -> Self:
        """Return these with single units as the packs of counted series that have none."""
        single = np.where(counted, 1, NO_PACK)
        return replace(self, pack_size=np.where(np.isnan(self.pack_size), single, self.pack_size))

    @property
    def cheapest(self) -> Bools:
        return np.asarray(self.service_level == CHEAPEST)

    @property
    def has_supplier_minimum(self) -> Bools:
        return (self.supplier_minimum > 0) | (self.supplier_minimum_value > 0)

    def wait(self, weekday: int | Ints) -> Ints:
        """Return the periods from this weekday to the first on which an order can be placed."""
        return np.asarray(_DAYS_TO_WAIT[self.order_days, weekday % 7])

    def cycle(self, weekday: int | Ints) -> Ints:
        """Return the periods from an order on this weekday to the next one."""
        return self.review_period + self.wait(weekday + self.review_period)

    def arrival(self, placed: Ints, closed: Bools | None) -> Ints:
        """Return the first period that has an order which is placed just before period `placed`.

        The lead time counts openings. `closed` is [series, periods], and later periods are open.
        """
        if closed is None:
            return placed + self.lead_time - 1
        periods = np.arange(closed.shape[1])
        openings = (~closed & (periods >= placed[:, None])).cumsum(axis=1)
        beyond = np.maximum(self.lead_time - openings[:, -1] - 1, 0)
        within = (openings < self.lead_time[:, None]).sum(axis=1)
        return np.asarray(np.maximum(within, placed) + beyond)

    def cover(self, weekday: int) -> Ints:
        """Return the periods from now until the delivery after the next one."""
        wait = self.wait(weekday)
        return wait + self.lead_time - 1 + self.cycle(weekday + wait)

    def allowed(self, order: Floats) -> Floats:
        """Return an order raised to the minimum, and to whole packs. No order stays none."""
        order = np.where(order > NO_PACK / 2, np.maximum(order, self.minimum_order), 0)
        return np.asarray(np.ceil((order / self.pack_size).round(4)) * self.pack_size)

    def allowed_within(self, room: Floats) -> Floats:
        """Return the largest allowed order that is no more than `room`."""
        order = np.floor((room / self.pack_size).round(4)) * self.pack_size
        return np.where(order >= self.minimum_order, order, 0)


def target_of(service_level: float | str) -> float:
    return CHEAPEST if service_level == "cheapest" else float(service_level)


def next_prices(history: Panel) -> Floats:
    """Return the next period's prices: the median for a series with none, or 1 if none has any."""
    if history.prices is None:
        return np.ones(len(history))
    prices = history.prices.dense(history.periods)[:, 0].astype(np.float64)
    known = prices[~np.isnan(prices)]
    return np.nan_to_num(prices, nan=float(np.median(known)) if known.size else 1.0)

"""What to order now."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, chunks, divide, row_quantiles
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.cheapest import Delivery, Terms, allowed
from m5lgb.inventory.levels import Demand, repeating
from m5lgb.inventory.paths import Paths
from m5lgb.inventory.performance import unit_values
from m5lgb.inventory.positions import COSTS, STOCK, TERMS, read_positions, schedule
from m5lgb.inventory.simulation import Policy
from m5lgb.inventory.trial import Ordering
from m5lgb.models.forecast import Forecast

__all__ = ["Orders", "orders", "read_positions"]

_LONGEST_LIFE_DAYS = 91  # a longer shelf life is not followed to its end
_CELLS = 4_000_000  # of paths at a time


@dataclass(frozen=True, eq=False)
class Orders:
    history: Panel
    forecast: Forecast
    settings: Ordering
    positions: pl.DataFrame | None = None
    deliveries: pl.DataFrame | None = None

    def table(self) -> pl.DataFrame:
        """A row for each series."""
        self._require_cover()
        found = pl.concat(self._decisions())
        order, review = found["order"].to_numpy(), self.settings.review_period
        ready = found["stock_at_delivery"].to_numpy() + order
        before, covered = (self._demand(self._lead_time - 1 + n) for n in (0, review))
        cheapest = self.settings.service_level == "cheapest"
        return (
            self.history.series.select(self.history.keys)
            .with_columns(
                service_level=found["service"] if cheapest else self.settings.service_level,
                order_up_to=self._position + order if cheapest else self._levels,
                on_hand=self._given["on_hand"],
                on_order=self._given["on_order"] + self._dated_total(),
                pack_size=self._given["pack_size"],
                order=order,
                order_date=self.history.last_date,
                delivery_date=self.history.dates[self.history.periods + self._lead_time - 1],
                expected_demand=covered,
                stock_at_delivery=found["stock_at_delivery"],
                safety_stock=ready - (covered - before),
                days_of_cover=self._days_of_cover(ready),
            )
            .with_columns(pl.selectors.float().cast(pl.Float64).fill_nan(None).round(4))
        )

    def _require_cover(self) -> None:
        cover, panel = int(self._lead_time.max()) + self.settings.review_period - 1, self.history
        if cover > panel.horizon:
            raise InputError(
                f"An order must cover {cover} {panel.frequency.unit}s, but the run forecasts "
                f"{panel.horizon}. Train with a longer horizon=, or shorten lead_time or "
                "review_period."
            )

    def _decisions(self) -> Iterator[pl.DataFrame]:
        paths = Paths(self.history, self.forecast, self.settings.policy.cover)
        lots = self._given.select(pl.col("pack_size").fill_null(0), "minimum_order").to_numpy()
        for rows in chunks(len(self.history), max(_CELLS // (len(self._supply) * paths.count), 1)):
            delivery = Delivery.of(
                paths.of(rows, len(self._supply)),
                self._supply[:, rows],
                self._terms.take(rows),
                self.settings.review_period,
            )
            pack, minimum = lots[rows].T
            if self.settings.service_level == "cheapest":
                order = delivery.in_lots(np.where(pack > 0, pack, paths.counted), minimum)
            else:
                need = self._need(rows, delivery, self.settings.service_level)
                order = allowed(need, pack, minimum)
            served = (delivery.needed <= order[:, None] + 1e-4).mean(axis=1)
            yield pl.DataFrame(
                {"order": order, "service": served, "stock_at_delivery": delivery.stock}
            )

    def _need(self, rows: slice, delivery: Delivery, service: float) -> Floats:
        """Up to the level. Stock that spoils cannot be counted on, so there the paths decide."""
        spoils = delivery.terms.shelf_life <= len(delivery.unmet)
        projected = row_quantiles(delivery.needed, [service])[:, 0].round(4)
        projected = np.ceil(projected) if (delivery.needed % 1 == 0).all() else projected
        return np.where(spoils, projected, np.maximum(self._levels[rows] - self._position[rows], 0))

    @cached_property
    def _position(self) -> Floats:
        """The stock on hand, and what arrives before the delivery after this one."""
        last = self._lead_time + self.settings.review_period - 2
        return np.asarray(self._supply.cumsum(axis=0)[last, np.arange(len(last))].round(6))

    @cached_property
    def _levels(self) -> Floats:
        levels, settings = np.zeros(len(self.history)), self.settings
        for lead_time in np.unique(self._lead_time).tolist():
            policy = Policy(lead_time=lead_time, review_period=settings.review_period)
            demand = Demand(self.history, self.forecast, policy)
            own = demand.order_up_to(float(settings.service_level), orders=1)[:, 0]
            np.copyto(levels, own, where=self._lead_time == lead_time)
        return levels.round(4)

    @cached_property
    def _given(self) -> pl.DataFrame:
        """Each series' stock and terms: its own, or else the settings'."""
        table = self.history.series.select(self.history.keys)
        if self.positions is not None:
            keys = [key for key in table.columns if key in self.positions.columns]
            table = table.join(self.positions, keys, "left", maintain_order="left")
        defaults = dict.fromkeys(STOCK, 0.0) | {
            name: getattr(self.settings, name) for name in TERMS
        }
        given = table.with_columns(
            pl.coalesce(f"^{name}$", pl.lit(value, pl.Float64)).clip(0).alias(name)
            for name, value in (defaults | {"due": None}).items()
        )
        value = pl.Series(unit_values(self.history, self.settings)[:, 0])
        return given.select(*STOCK, *TERMS, pl.col("due").cast(pl.Int64)).with_columns(
            pl.col("unit_value").fill_null(value)
        )

    @cached_property
    def _lead_time(self) -> Ints:
        return self._given["lead_time"].cast(pl.Int64).to_numpy()

    @cached_property
    def _terms(self) -> Terms:
        value, holding, lost_sale, waste = self._given.select(COSTS).to_numpy().T
        holding = holding * self.history.frequency.days / 365
        life = self._given["shelf_life"].fill_null(np.inf).to_numpy()
        return Terms(self._lead_time, life, holding * value, lost_sale * value, waste * value)

    @cached_property
    def _dated(self) -> pl.DataFrame:
        schema = pl.Schema({"row": pl.UInt32(), "due": pl.Int64(), "quantity": pl.Float64()})
        if self.deliveries is None:
            return schema.to_frame()
        keys = list(self.history.keys)
        rows = self.history.series.select(keys).with_row_index("row")
        return self.deliveries.join(rows, keys).select(schema.names())

    def _dated_total(self) -> Floats:
        rows, quantities = (self._dated[name].to_numpy() for name in ("row", "quantity"))
        return np.bincount(rows, quantities, len(self.history)).astype(float)

    @cached_property
    def _supply(self) -> Floats:
        longest = self.history.frequency.periods(_LONGEST_LIFE_DAYS)
        followed = self._terms.periods(self.settings.review_period, longest)
        periods = int(self._lead_time.max()) - 1 + followed
        return schedule(self._given, self._dated, self._lead_time, periods)

    @cached_property
    def _cumulative_demand(self) -> Floats:
        mean = self.forecast.mean[self.history.hierarchy.bottom]
        return np.pad(
            mean[:, repeating(self.history, 2 * self.history.horizon)].cumsum(1), ((0, 0), (1, 0))
        )

    def _demand(self, periods: Ints) -> Floats:
        return self._cumulative_demand[np.arange(len(periods)), periods]

    def _days_of_cover(self, stock: Floats) -> Floats:
        """How long the stock at delivery lasts at the forecast. NaN if nothing is to sell."""
        horizon = self.history.horizon
        steps = self._lead_time[:, None] - 1 + np.arange(horizon + 1)
        ahead = np.take_along_axis(self._cumulative_demand, steps, axis=1)
        ahead -= ahead[:, :1].copy()
        within = divide(stock[:, None] - ahead[:, :-1], np.diff(ahead), np.inf).clip(0, 1)
        periods = (within * (stock[:, None] > ahead[:, :-1])).sum(axis=1)
        beyond = divide(stock * horizon, ahead[:, -1], np.nan)
        return np.where(stock < ahead[:, -1], periods, beyond) * self.history.frequency.days


def orders(
    demand: Demand, service: float, positions: pl.DataFrame | None, pack_size: float | None
) -> pl.DataFrame:
    """`Orders` at a service level, with the policy of `demand`."""
    settings = Ordering(**vars(demand.policy), service_level=service, pack_size=pack_size)
    return Orders(demand.history, demand.forecast, settings, positions).table()

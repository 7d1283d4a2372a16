"""Which driver each known column stands for, and a horizon with its offers switched off."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.grid import Grid, is_flag
from m5lgb.data.offers import price_cuts
from m5lgb.data.panel import Panel

_SAMPLE = 300  # rows that tell whether a column is a flag
_HOLIDAY = re.compile(r"holiday|feiertag|f[ée]ri[ée]|festivo|event", re.IGNORECASE)
_NO_OFFER = re.compile(r"snap|pay_?day|rain|snow|open|weekend", re.IGNORECASE)


def is_mostly_off(grid: Grid) -> bool:
    return is_flag(np.nan_to_num(grid.values[:_SAMPLE]))


def column_drivers(history: Panel) -> dict[str, str]:
    """Return the driver of each known column: holiday, promotion or other."""

    def driver(name: str, grid: Grid) -> str:
        if _HOLIDAY.search(name):
            return "holiday"
        return "promotion" if is_mostly_off(grid) and not _NO_OFFER.search(name) else "other"

    return {name: driver(name, grid) for name, grid in history.known.items()}


@dataclass(frozen=True)
class Switch:
    """A what-if. What it takes from the forecast before it is that driver's line."""

    driver: str
    promotions: tuple[str, ...]

    def changes(self, history: Panel) -> bool:
        """Return whether the horizon has anything of this driver's to switch off."""
        if self.driver == "price":
            grids = list(filter(None, [price_cuts(history)]))
        else:
            grids = [history.known[name] for name in self.promotions]
        return any(np.nan_to_num(grid.dense(history.periods)).any() for grid in grids)

    def applied(self, history: Panel) -> Panel:
        """Return the history with this driver off, and promotions too, so no lines overlap."""
        off = {
            name: history.known[name].until(history.periods).padded(len(history.dates))
            for name in self.promotions
        }
        prices = _regular_prices(history) if self.driver == "price" else history.prices
        return history.with_plans(prices, off)


def switches(history: Panel, drivers: Mapping[str, str]) -> Iterator[Switch]:
    """Yield the switches that the data's columns allow, in the order in which they apply."""
    if promotions := _promotions(drivers):
        yield Switch("promotion", promotions)
    if history.prices is not None and history.planned:
        yield Switch("price", promotions)


def promotion_columns(history: Panel) -> tuple[str, ...]:
    return _promotions(column_drivers(history))


def _promotions(drivers: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(name for name, driver in drivers.items() if driver == "promotion")


def without_plans(history: Panel, promotions: tuple[str, ...]) -> Panel:
    """Return the history with these promotions off ahead, and prices as they are at the origin.

    It is the history itself if it has no such plans.
    """
    if (switch := Switch("promotion", promotions)).changes(history):
        history = switch.applied(history)
    if (prices := history.prices) is None:
        return history
    ahead = prices.values[:, np.unique(prices.columns[history.periods - 1 :])]
    if not np.diff(np.nan_to_num(ahead)).any():
        return history
    return history.with_plans(prices.until(history.periods).carried(len(history.dates)), {})


def _regular_prices(history: Panel) -> Grid | None:
    """Return prices with no cuts ahead. A column that spans the origin is split there."""
    if (prices := history.prices) is None or (cuts := price_cuts(history)) is None:
        return prices
    past = prices.until(history.periods)
    used, ahead = np.unique(prices.columns[history.periods :], return_inverse=True)
    regular: Floats = prices.values[:, used] * np.exp(cuts.values[:, used])
    columns = np.concatenate([past.columns, past.values.shape[1] + ahead])
    return Grid(np.hstack([past.values, regular]), prices.rows, columns)

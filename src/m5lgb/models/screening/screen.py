"""The step that runs before all others, so that no model learns from what will not come again."""

from dataclasses import dataclass, replace

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints, chunks, from_first_sale
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.models.screening.bulk import bulk_orders
from m5lgb.models.screening.closures import closures
from m5lgb.models.screening.slumps import slumps
from m5lgb.settings import Settings


class Screen(Settings):
    """Closures and shutdowns become closed periods, and a bulk order an ordinary sale."""

    closures: bool = True
    slumps: bool = True
    bulk_orders: bool = True

    def findings(self, history: Panel) -> "Findings":
        return history.derived(("screened", self), lambda: self._findings(history))

    def _findings(self, history: Panel) -> "Findings":
        store = history.roles.get("store")
        stores = group_index(history.series, [store] if store else [])
        sales = _store_sales(history, stores)
        closed = self._closed(history, sales)
        if len(sales) > 1:  # small stores may show together what none does alone
            total = np.where(np.isnan(sales).all(axis=0), np.nan, np.nansum(sales, axis=0))
            closed |= self._closed(history, total[None])
        return Findings(stores, closed, *self.bulk(history))

    def bulk(self, history: Panel) -> tuple[Ints, Ints, Floats]:
        none = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return bulk_orders(history) if self.bulk_orders else none

    def _closed(self, history: Panel, sales: Floats) -> Bools:
        closed = np.zeros((len(sales), len(history.dates)), bool)
        if self.closures:
            closed |= closures(history, sales)
        if self.slumps:
            past = closed[:, : history.periods]
            past |= slumps(history, np.where(past, np.nan, sales))
        return closed

    def screened(self, history: Panel) -> Panel:
        return history.derived(
            ("as screened", self), lambda: self.findings(history).applied(history)
        )


@dataclass(frozen=True, eq=False)
class Findings:
    stores: Ints  # each series' row in `closed`
    closed: Bools  # [stores, periods + horizon]
    bulk_series: Ints
    bulk_periods: Ints
    ordinary_sales: Floats

    def applied(self, history: Panel) -> Panel:
        closed = history.closed
        if self.closed.any():
            closed = _either(closed, Grid.of(self.closed * 1.0, self.stores))
        if closed is history.closed and not len(self.bulk_series):
            return history
        sales = history.sales.copy()
        sales[self.bulk_series, self.bulk_periods] = self.ordinary_sales
        for store in np.flatnonzero(self.closed.any(axis=1)):
            sales[np.ix_(self.stores == store, self.closed[store, : history.periods])] = 0
        return replace(history, sales=sales, closed=closed)


def screen_of(model: Settings) -> Screen | None:
    return next((part for part in model.within() if isinstance(part, Screen)), None)


def screened(model: Settings, history: Panel) -> Panel:
    """The history as the model's steps see it."""
    return screen.screened(history) if (screen := screen_of(model)) else history


def _store_sales(history: Panel, stores: Ints) -> Floats:
    """NaN before a store's first sale, and where most of it is unknown or marked as closed."""
    sums = np.zeros((2, stores.max() + 1, history.periods), np.float32)
    for rows in chunks(len(history), 2048):
        matrix, sales = summing_matrix(stores)[:, rows], history.sales[rows]
        absent = np.isnan(sales)
        if history.closed is not None:
            absent |= history.closed.take(rows).dense(0, history.periods) > 0
        sums[0] += matrix @ np.fmax(sales, 0)
        sums[1] += matrix @ absent.astype(np.float32)
    present = 1 - sums[1] / np.bincount(stores)[:, None]
    return from_first_sale(np.where(present > 0.5, sums[0], np.nan))


def _either(one: Grid | None, other: Grid) -> Grid:
    if one is None:
        return other
    pairs, rows = np.unique([one.rows, other.rows], axis=1, return_inverse=True)
    both = (
        grid.values[own][:, grid.columns] for grid, own in zip((one, other), pairs, strict=True)
    )
    return Grid.of(np.maximum(*both), rows.ravel())

"""The step that runs before all others, so that no model learns from what will not come again."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints, chunks, from_first_sale
from m5lgb.data.cells import Totals, cell_index
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.data.survey import Survey
from m5lgb.execution.work import Work
from m5lgb.steps.base import Preparation
from m5lgb.steps.prepare.screening.bulk import bulk_orders, crowded
from m5lgb.steps.prepare.screening.closures import closures
from m5lgb.steps.prepare.screening.rules import ScreenRules
from m5lgb.steps.prepare.screening.slumps import slumps
from m5lgb.steps.prepared import Prepared

_NONE = np.zeros(0, int)


class Screen(Preparation):
    """Closures and shutdowns become closed periods, and a bulk order an ordinary sale."""

    traits = Preparation.traits.but(by_shard=True)
    kind: Literal["screen"] = "screen"
    # Find the periods in which a store was shut, and foresee those that recur.
    closures: bool = True
    slumps: bool = True  # treat a long, deep fall that has ended as a closure
    bulk_orders: bool = True  # replace a one-off spike with an ordinary sale

    def learn(self, history: Panel, survey: Survey | None, work: Work) -> Tree:
        # Newer sales are screened afresh, by the same rules.
        return {"rules": ScreenRules().plain()}

    def prepare(self, state: Tree, history: Panel, shared: Tree | None, work: Work) -> Prepared:
        findings = self.findings(state, history, shared)
        return Prepared(history.derived(("screened", findings), lambda: findings.applied(history)))

    def findings(self, state: Tree, history: Panel, shared: Tree | None = None) -> "Findings":
        """Return the closures and bulk orders. A shard takes closures and crowds from `shared`."""
        rules = ScreenRules.parse(state["rules"])

        def find() -> Findings:
            series, periods, ordinary, spikes = self._bulk(history, rules)
            if shared is None:
                stores, closed = self._closures(history, rules)
                kept = ~crowded(spikes, len(history))[periods]
            else:
                stores = shared["stores"][cell_index(shared["cells"], history.series)]
                closed, kept = shared["closed"], ~shared["crowded"][periods]
            return Findings(stores, closed, series[kept], periods[kept], ordinary[kept])

        return history.derived(("findings", self, rules), find)

    def totals(self, state: Tree, shard: Panel, cells: pl.DataFrame) -> Totals:
        """Return a shard's spikes in each period, and each cell's units in bulk orders."""
        state = state or self.learn(shard, None, Work())
        series, periods, ordinary, spikes = self._bulk(shard, ScreenRules.parse(state["rules"]))
        units = np.zeros((cells.height, shard.periods))
        excess = shard.sales[series, periods] - ordinary
        np.add.at(units, (cell_index(cells, shard.series)[series], periods), excess)
        key = digest(self.plain(), state)
        return {f"bulk {key}": units.astype(np.float32), f"spikes {key}": spikes}

    def share(self, state: Tree, history: Panel, survey: Survey, work: Work) -> Tree:
        stores, closed = self._closures(survey.sums, ScreenRules.parse(state["rules"]))
        spikes = survey.totals[f"spikes {digest(self.plain(), state)}"]
        shared = {"cells": survey.sums.series, "stores": stores, "closed": closed}
        return shared | {"crowded": crowded(spikes, int(survey.sizes.sum()))}

    def survey_after(self, state: Tree, survey: Survey, shared: Tree | None) -> Survey:
        assert shared is not None
        bulk = survey.totals[f"bulk {digest(self.plain(), state)}"] * ~shared["crowded"]
        sums = replace(survey.sums, sales=survey.sums.sales - bulk)
        return replace(survey, sums=Findings(shared["stores"], shared["closed"]).applied(sums))

    def _bulk(self, history: Panel, rules: ScreenRules) -> tuple[Ints, Ints, Floats, Ints]:
        none = (_NONE, _NONE, np.zeros(0), np.zeros(history.periods, int))
        return bulk_orders(history, rules) if self.bulk_orders else none

    def _closures(self, history: Panel, rules: ScreenRules) -> tuple[Ints, Bools]:
        store = history.roles.get("store")
        stores = group_index(history.series, [store] if store else [])
        sales = _store_sales(history, stores)
        closed = self._closed(history, sales, rules)
        if len(sales) > 1:  # small stores may show together what none does alone
            total = np.where(np.isnan(sales).all(axis=0), np.nan, np.nansum(sales, axis=0))
            closed |= self._closed(history, total[None], rules)
        return stores, closed

    def _closed(self, history: Panel, sales: Floats, rules: ScreenRules) -> Bools:
        closed = np.zeros((len(sales), len(history.dates)), bool)
        if self.closures:
            closed |= closures(history, sales, rules)
        if self.slumps:
            past = closed[:, : history.periods]
            past |= slumps(history, np.where(past, np.nan, sales), rules)
        return closed


@dataclass(frozen=True, eq=False)
class Findings:
    stores: Ints  # each series' row in `closed`
    closed: Bools  # [stores, periods + horizon]
    bulk_series: Ints = field(default_factory=_NONE.copy)
    bulk_periods: Ints = field(default_factory=_NONE.copy)
    ordinary_sales: Floats = field(default_factory=lambda: np.zeros(0))

    def applied(self, history: Panel) -> Panel:
        closed = history.closed
        if self.closed.any():
            closed = _either(closed, Grid.from_values(self.closed * 1.0, self.stores))
        if closed is history.closed and not len(self.bulk_series):
            return history
        sales = history.sales.copy()
        sales[self.bulk_series, self.bulk_periods] = self.ordinary_sales
        for store in np.flatnonzero(self.closed.any(axis=1)):
            sales[np.ix_(self.stores == store, self.closed[store, : history.periods])] = 0
        return history.changed(vars(self), sales=sales, closed=closed)


def _store_sales(history: Panel, stores: Ints) -> Floats:
    """Return each store's sales, with NaN before its first and where most are unknown or closed."""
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
        grid.values[grid_rows][:, grid.columns]
        for grid, grid_rows in zip((one, other), pairs, strict=True)
    )
    return Grid.from_values(np.maximum(*both), rows.ravel())

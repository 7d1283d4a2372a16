"""A run's forecast and orders as they would be with other overrides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory import orders
from m5lgb.inventory.leftovers import with_leftovers
from m5lgb.inventory.position_columns import SUPPLIER_MINIMUMS
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.purchase import place
from m5lgb.inventory.trial import Ordering
from m5lgb.planning.overrides import Override, changed_means, with_means
from m5lgb.runs.folder import ORDERS, Run
from m5lgb.runs.ordering import typed_by_row
from m5lgb.runs.parts import parts_of, shard_with
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.steps.forecast import Forecast

_EXACT = 600  # series, up to which all orders are worked out again at each edit
_SAMPLE = 120  # of more


@dataclass(frozen=True)
class OrderChange:
    before: float
    after: float
    exact: bool


class Preview:
    """It holds the model's forecast, which no decision changes. Of shards, only the means."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._forecasts: dict[object, Forecast] = {}
        self._saved: tuple[Decisions, Floats] | None = None

    @cached_property
    def panel(self) -> Panel:
        return self.run.sharded.joined(1) if self.run.sharded else self.run.panel

    @cached_property
    def model(self) -> Floats:
        if self.run.sharded is None:
            return self._model_of(self.run).mean[-len(self.panel) :]
        shards = (replace(shard) for shard, _ in parts_of(self.run))  # each is freed in turn
        return np.concatenate([s.model_forecast().mean[-len(s.panel) :].copy() for s in shards])

    def means(self, overrides: Sequence[Override]) -> Floats:
        return changed_means(self.panel, self.model, overrides)

    def saved_means(self, saved: Decisions) -> Floats:
        if (known := self._saved) is None or known[0] is not saved:
            known = self._saved = saved, self.means(saved.overrides)
        return known[1]

    def require_applicable(self, override: Override) -> None:
        steps = override.steps(self.panel)
        is_ahead = steps and steps.stop > 0 and steps.start < self.panel.horizon
        if not (is_ahead and override.series(self.panel).any()):
            raise InputError("The forecast has no such series or dates. Drop this change.")
        if override.factor is None:
            self.means([override])  # which refuses units for a shop that is closed

    def misfits(self, decisions: Decisions) -> dict[int, str]:
        """Return what is wrong with each typed order that breaks a pack size or limit, by row."""
        table, outline = self.run.table(ORDERS), self.run.outline
        if table is None or not (decisions.stock and decisions.ordering):
            return {}
        typed = typed_by_row(decisions.typed_orders, outline)
        positions = decisions.stock.positions_for(outline)
        return orders.typed_order_problems(table, decisions.ordering, positions, typed)

    def warm_up(self, saved: Decisions, table: pl.DataFrame | None) -> None:
        means = self.saved_means(saved)
        self.order_change(saved, table, np.arange(1), means + (np.arange(len(means)) == 0)[:, None])

    def order_change(
        self, saved: Decisions, table: pl.DataFrame | None, rows: Ints, means: Floats
    ) -> OrderChange | None:
        """Return what new means do to these series' orders in all. Typed orders stay."""
        if table is None or not (saved.stock and saved.ordering and saved.has_stock):
            return None
        if not table["order"].gather(rows).count():
            return None
        ordered, old = table["order"].fill_null(0).to_numpy(), self.saved_means(saved)
        is_free = table["order"].is_not_null() & table["limited_by"].ne_missing(orders.BUYER)
        free, moved = rows[is_free.to_numpy()[rows]], np.abs(means - old).sum(axis=1)
        before, is_small = float(ordered[rows].sum()), len(old) <= _EXACT and not self.run.sharded
        if not moved[slice(None) if is_small else free].any():
            return OrderChange(before, before, exact=True)
        job, stock = saved.ordering, saved.stock.positions_for(self.run.outline)
        stock = stock.with_typed(typed_by_row(saved.typed_orders, self.run.outline))
        if is_small:
            forecast = with_means(self.panel, self._model_of(self.run), means)
            change = (_ordered(self.panel, forecast, job, stock) - ordered)[free].sum()
        else:
            change = self._estimated(free[moved[free] > 0], (old, means), job, stock)
        return OrderChange(before, max(before + float(change), 0), is_small)

    def _estimated(
        self, changed: Ints, means: tuple[Floats, Floats], job: Ordering, stock: Positions
    ) -> float:
        """Return the change from a few of the series, without limits that bind many orders."""
        moved = np.abs(means[1] - means[0]).sum(axis=1)
        holder, first = self._holder(int(changed[moved[changed].argmax()]))
        near = changed[(changed >= first) & (changed < first + len(holder.panel))]
        marks = np.unique(np.linspace(0, len(near) - 1, _SAMPLE).round().astype(int))
        rows, whole = np.sort(near[np.argsort(moved[near])][marks]), holder.panel
        panel = replace(whole.take(rows - first), levels=(whole.keys,), successors=())
        model = self._model_of(holder).of_nodes(whole.hierarchy.bottom.start + rows - first)
        job, stock = job.replace(spend_limit=None), stock.take(rows)
        unbound = (pl.lit(None, pl.Float64).alias(name) for name in SUPPLIER_MINIMUMS)
        stock = replace(stock, given=stock.given.with_columns(unbound))
        old, new = (
            _ordered(panel, with_means(panel, model, values[rows]), job, stock).sum()
            for values in means
        )
        return float((new - old) * moved[changed].sum() / moved[rows].sum())

    def _holder(self, row: int) -> tuple[Run, int]:
        """Return the run or shard that has a series, and the row of its first."""
        if self.run.sharded is None:
            return self.run, 0
        shard = shard_with(self.run, row)
        return shard, shard.span.start

    def _model_of(self, holder: Run) -> Forecast:
        """Return the model's forecast. The last is kept, since a planner stays with an item."""
        if (path := holder.model_forecast_path) not in self._forecasts:
            self._forecasts = {path: holder.model_forecast()}
        return self._forecasts[path]


def _ordered(panel: Panel, forecast: Forecast, job: Ordering, stock: Positions) -> Floats:
    purchase = orders.purchase_of(panel, forecast, job, with_leftovers(stock, panel, forecast))
    return np.nan_to_num(place(lambda: [purchase], job.spend_limit)["order"])

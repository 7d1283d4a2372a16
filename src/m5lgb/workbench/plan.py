"""A run's forecast and orders as they would be with other overrides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.inventory import orders
from m5lgb.inventory.leftovers import with_leftovers
from m5lgb.inventory.position_columns import SUPPLIER_MINIMUMS
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.purchase import place
from m5lgb.inventory.trial import Ordering
from m5lgb.models.forecast import Forecast
from m5lgb.planning.overrides import Override, changed_means, with_means
from m5lgb.runs.folder import ORDERS, Run
from m5lgb.runs.parts import parts_of, shard_with
from m5lgb.runs.plan.decisions import Decisions

_EXACT = 600  # series, up to which all orders are worked out again at each edit
_SAMPLE = 120  # of more


@dataclass(frozen=True)
class OrderChange:
    before: float
    after: float
    exact: bool


class Plan:
    """Of a sharded run too, only the series' means are held."""

    def __init__(self, run: Run, decisions: Decisions) -> None:
        self.run, self._decisions = run, decisions
        self._forecasts: dict[object, Forecast] = {}

    @cached_property
    def panel(self) -> Panel:
        return self.run.sharded.joined(1) if self.run.sharded else self.run.panel

    @cached_property
    def model(self) -> Floats:
        if self.run.sharded is None:
            return self._model_of(self.run).mean[-len(self.panel) :]
        shards = (replace(shard) for shard, _ in parts_of(self.run))  # each is freed in turn
        return np.concatenate([s.model_forecast().mean[-len(s.panel) :].copy() for s in shards])

    @cached_property
    def overrides(self) -> list[Override]:
        return list(self._decisions.overrides)

    @cached_property
    def saved(self) -> Floats:
        return self.means(self.overrides)

    @cached_property
    def orders(self) -> pl.DataFrame | None:
        return self.run.table(ORDERS)

    @cached_property
    def stock(self) -> tuple[Ordering, Positions] | None:
        stock, ordering = self._decisions.stock, self._decisions.ordering
        if stock and ordering and self._decisions.has_stock:
            return ordering, stock.positions_for(self.run.outline)
        return None

    def means(self, overrides: Sequence[Override]) -> Floats:
        return changed_means(self.panel, self.model, overrides)

    def order_change(self, rows: Ints, means: Floats) -> OrderChange | None:
        """Of these series together. An order that a buyer has set stays."""
        if self.orders is None or self.stock is None:
            return None
        saved, moved = (
            self.orders["order"].fill_null(0).to_numpy(),
            np.abs(means - self.saved).sum(axis=1),
        )
        free = rows[(self.orders["limited_by"] != orders.BUYER).fill_null(True).to_numpy()[rows]]
        before, is_small = float(saved[rows].sum()), len(saved) <= _EXACT and not self.run.sharded
        if not moved[slice(None) if is_small else free].any():
            return OrderChange(before, before, exact=True)
        if is_small:
            forecast = with_means(self.panel, self._model_of(self.run), means)
            change = (_ordered(self.panel, forecast, *self.stock) - saved)[free].sum()
        else:
            change = self._estimated(free[moved[free] > 0], moved, means)
        return OrderChange(before, max(before + float(change), 0), is_small)

    def _estimated(self, changed: Ints, moved: Floats, means: Floats) -> float:
        """From a few of the series, and without the limits that bind many orders at once."""
        assert self.stock is not None
        holder, first = self._holder(int(changed[moved[changed].argmax()]))
        near = changed[(changed >= first) & (changed < first + len(holder.panel))]
        marks = np.unique(np.linspace(0, len(near) - 1, _SAMPLE).round().astype(int))
        rows, whole = np.sort(near[np.argsort(moved[near])][marks]), holder.panel
        panel = replace(whole.take(rows - first), levels=(whole.keys,), successors=())
        model = self._model_of(holder).of_nodes(whole.hierarchy.bottom.start + rows - first)
        job, stock = self.stock[0].replace(spend_limit=None), self.stock[1].take(rows)
        unbound = (pl.lit(None, pl.Float64).alias(name) for name in SUPPLIER_MINIMUMS)
        stock = replace(stock, given=stock.given.with_columns(unbound))
        old, new = (
            _ordered(panel, with_means(panel, model, values[rows]), job, stock).sum()
            for values in (self.saved, means)
        )
        return float((new - old) * moved[changed].sum() / moved[rows].sum())

    def _holder(self, row: int) -> tuple[Run, int]:
        """The run or shard that has a series, and the row of its first."""
        if self.run.sharded is None:
            return self.run, 0
        shard = shard_with(self.run, row)
        return shard, shard.span.start

    def _model_of(self, holder: Run) -> Forecast:
        """The latest is kept, since a planner stays with one item for a while."""
        if (path := holder.model_forecast_path) not in self._forecasts:
            self._forecasts = {path: holder.model_forecast()}
        return self._forecasts[path]


def _ordered(panel: Panel, forecast: Forecast, job: Ordering, stock: Positions) -> Floats:
    purchase = orders.purchase_of(panel, forecast, job, with_leftovers(stock, panel, forecast))
    return np.nan_to_num(place(lambda: [purchase], job.spend_limit)["order"])

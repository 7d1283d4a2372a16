"""A worker's side of a sharded forecast: the recipe on one shard, pass after pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from m5lgb.data import cells, storage
from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard
from m5lgb.data.storage import Tree
from m5lgb.data.switches import Switch, without_plans
from m5lgb.execution.local import InTurn
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import Forecasting, begin
from m5lgb.pipeline.graph import Summing
from m5lgb.pipeline.outputs import Outputs
from m5lgb.pipeline.recipe import Recipe
from m5lgb.pipeline.unplanned import forecasts_under, keeps_lifts
from m5lgb.pipeline.what_if import Baseline
from m5lgb.steps.combine.reconcile import established, stopped_units
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.calendar.other_shards import (
    with_offers_off_elsewhere,
    without_plans_elsewhere,
)


@dataclass(frozen=True, eq=False)
class Briefing:
    """The states and what the shards are told. A worker reads them once for all its shards."""

    path: Path
    tree: Tree

    def __reduce__(self) -> tuple[Any, ...]:
        if not (self.path / storage.INDEX).is_file():
            storage.save(self.tree, self.path)
        return _stored_briefing, (self.path,)


@lru_cache(1)
def _stored_briefing(path: Path) -> Briefing:
    return Briefing(path, storage.load(path))


@dataclass(frozen=True, eq=False)
class ShardRunner:
    """What a worker does with a shard. Each pass begins with the forecasts of the last."""

    recipe: Recipe
    origin: int
    folder: Path
    briefing: Briefing
    joined: dict[str, Tree] = field(default_factory=dict)  # the reconciliations' ratios so far

    def __call__(self, shard: Shard, history: Panel, threads: int) -> Outputs:
        forecasting = self.begin(shard, history, threads)
        is_final = self.origin == shard.like.periods
        return Outputs.from_recipe(forecasting, explained=is_final).of_items(history)

    def summed(
        self,
        name: str,
        by_cell: Any,
        promotions: tuple[str, ...],
        shards: Sequence[Shard],
        threads: int,
    ) -> Tree:
        """Return the base of a reconciliation by cell, and keep the forecasts for the next pass."""

        def of_shard(shard: Shard) -> dict[str, Floats]:
            forecasting = self.begin(shard, shard.load().cut(self.origin, copy=False), threads)
            origin, sales = forecasting.origin, forecasting.sales
            node = origin.graph.nodes[name]
            forecast = forecasting.output(base := origin.graph.nodes[node.inputs["base"].name])
            kept = {n: vars(one) for n, one in origin.outputs.items() if isinstance(one, Forecast)}
            storage.save(
                {"forecasts": kept, "seconds": origin.seconds}, self._kept(shard, len(self.joined))
            )
            if not self.joined:
                storage.save(Baseline.left_by(origin).to_tree(), self._baseline(shard))
            if keeps_lifts(node):
                unplanned = without_plans(history := origin.history(node), promotions)
                told = without_plans_elsewhere(origin.shared, promotions, history.periods)
                if unplanned is not history or told is not origin.shared:
                    origin.shared, unplanned = told, unplanned.with_plans(unplanned.prices, {})
                    [forecast] = forecasts_under(unplanned, node.history, [base.name], origin)
            matrix = cells.cell_matrix(by_cell, sales.series)
            means, stopped = established(sales, forecast), stopped_units(sales)
            return {"mean": np.asarray(matrix @ means), "stopped": np.asarray(matrix @ stopped)}

        return cells.added(map(of_shard, shards))

    def begin(self, shard: Shard, history: Panel, threads: int) -> Forecasting:
        """Return the recipe on one shard, with all that the earlier passes have left for it."""
        forecasting = self._briefed(shard, history, threads)
        if self.joined:
            origin, kept = forecasting.origin, storage.load(self._kept(shard, len(self.joined) - 1))
            origin.seconds.update(kept["seconds"])
            for name, one in kept["forecasts"].items():
                origin.outputs[name] = Forecast(
                    one["mean"], one["quantiles"], tuple(one["probabilities"])
                )
        return forecasting

    def what_if(
        self, shard: Shard, history: Panel, threads: int, switch: Switch
    ) -> Forecasting | None:
        """Return the recipe on a shard with an offer off, or None if none was on."""
        planned = self.briefing.tree["shared"]
        told = with_offers_off_elsewhere(planned, switch, history.periods)
        if told is planned and not switch.changes(history):
            return None
        forecasting = self._briefed(shard, switch.applied(history), threads)
        forecasting.origin.shared = {**told, **self.joined}
        return forecasting

    def _briefed(self, shard: Shard, history: Panel, threads: int) -> Forecasting:
        """Return the recipe on a shard with any future. The reconciliations' ratios stay."""
        told, sales = self.briefing.tree, replace(history, complete_levels="items")
        sales = sales.known_as("a shard")  # which spares hashing its sales at each pass
        forecasting = begin(self.recipe, sales, Work(InTurn(threads)), told["states"])
        origin = forecasting.origin
        origin.shared = told["shared"] | self.joined
        # A shard has no whole sums, so the steps on them do not run here.
        sums = (node for node in origin.graph.nodes.values() if isinstance(node.step, Summing))
        origin.outputs |= {node.name: None for node in sums}
        if self.joined:
            baseline = Baseline.from_tree(storage.load(self._baseline(shard)))
            origin.graph = baseline.graph_for_what_if(origin.graph)
        return forecasting

    def _kept(self, shard: Shard, passes: int) -> Path:
        return self.folder / f"{shard.path.name} after {passes}"

    def _baseline(self, shard: Shard) -> Path:
        return self.folder / f"{shard.path.name} baseline"

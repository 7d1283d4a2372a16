"""What a worker does with some shards. It reads and writes their files, and returns only sums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse

from m5lgb.data import cells, storage
from m5lgb.data.arrays import Floats
from m5lgb.data.cells import Totals
from m5lgb.data.chain import Shard, item_keys, item_levels
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.whole import Whole
from m5lgb.data.window import Window
from m5lgb.engines.local import InTurn
from m5lgb.engines.work import Work
from m5lgb.evaluation.scores import Scored
from m5lgb.jobs.recording import seasonal_naive
from m5lgb.models import sharding
from m5lgb.models.base import Forecaster
from m5lgb.models.combine.adjust import RATIOS
from m5lgb.models.forecast import Forecast
from m5lgb.models.screening.screen import Findings, Screen
from m5lgb.models.screening.summary import series_findings
from m5lgb.runs import forecast_table
from m5lgb.runs.parts import shard_file

CLOSURES = "closures"  # in `Whole.found`: each cell's store, and each store's closed periods


@dataclass(frozen=True, eq=False)
class Survey:
    """The first pass: the cells' totals at an origin, and the series of the sampled items."""

    origin: int
    cells: pl.DataFrame
    items: pl.DataFrame
    screen: Screen | None

    def __call__(self, shards: Sequence[Shard]) -> tuple[Totals, list[Panel]]:
        total: Totals = {}
        sample = []
        for shard in shards:
            history = shard.load().cut(self.origin, copy=False)
            total = cells.added([total, cells.totals(history, self.cells) | self._others(history)])
            numbered = history.series.with_row_index("\0")
            rows = numbered.join(self.items, item_keys(history), "semi", maintain_order="left")
            sample += [history.take(rows["\0"].to_numpy())] if rows.height else []
        return total, sample

    def _others(self, history: Panel) -> Totals:
        """Units sold in bulk, the new series, and the known columns that differ within a cell."""
        units = np.zeros((self.cells.height, history.periods), np.float32)
        rows = cells.cell_index(self.cells, history.series)
        if self.screen:
            series, periods, ordinary = self.screen.bulk(history)
            np.add.at(units, (rows[series], periods), history.sales[series, periods] - ordinary)
        own = np.unique(rows, return_inverse=True)[1]
        differing = [not grid.is_alike_within(own) for grid in history.known.values()]
        return {
            "bulk": units,
            "new": history.new.sum(keepdims=True),
            "differing": np.array(differing),
        }


def findings(history: Panel, whole: Whole, screen: Screen) -> Findings:
    """The chain's closures, and these series' own bulk orders."""
    closures = whole.found[CLOSURES]
    stores = closures["stores"][whole.cells_of(history)]
    return Findings(stores, closures["closed"], *screen.bulk(history))


def as_part(history: Panel, whole: Whole, found: Findings | None) -> Panel:
    return replace(found.applied(history) if found else history, whole=whole)


@lru_cache(1)
def briefed(folder: Path) -> tuple[Tree, Whole]:
    """The models and the chain's sums, which a worker reads once for all its shards."""
    briefing = storage.load(folder / "briefing")
    return briefing["state"], Whole.from_tree(briefing["whole"])


@dataclass(frozen=True, eq=False)
class Passes:
    """The two passes that forecast. The second begins where the first left off."""

    recipe: Forecaster
    origin: int
    folder: Path  # for the briefing, and for what the first leaves
    table: Path  # the forecast's folder
    any_new: bool
    ratios: Floats | None = None  # of the adjustment, once the first has given its sums

    def unadjusted(self, shards: Sequence[Shard], threads: int) -> Tree:
        return cells.added(_Visit(self, shard, threads).unadjusted() for shard in shards)

    def final(self, shards: Sequence[Shard], threads: int) -> Tree:
        """`sums` and `shares` are of the forecast and, in a fold, of seasonal naive too."""
        results = [_Visit(self, shard, threads).final() for shard in shards]
        by_forecast = zip(*(result["sums"] for result in results), strict=True)
        return {
            "sums": list(map(cells.added, by_forecast)),
            "shares": [result["shares"] for result in results],
            "findings": [table for result in results for table in result["findings"]],
            "probabilities": results[0]["probabilities"],
        }


class _Visit:
    """One shard in one pass."""

    def __init__(self, passes: Passes, shard: Shard, threads: int) -> None:
        self.passes, self.name, self.work = passes, shard.path.name, Work(InTurn(threads))
        self.state, whole = briefed(passes.folder)
        whole = replace(whole, found=whole.found | {RATIOS: {"values": passes.ratios}})
        screen, self.model = sharding.apart(passes.recipe)
        self.window = Window(shard.load(), passes.origin, inner=True)
        self.found = findings(self.window.history, whole, screen) if screen else None
        self.history = as_part(self.window.history, whole, self.found)
        self.cells = whole.sums.series

    def unadjusted(self) -> Totals:
        base = sharding.unadjusted(self.model, self.state)
        forecasts = {
            storage.digest(part.model.plain()): part.model.predict(
                part.state, self.history, self.work
            )
            for part in sharding.series_parts(base.model, base.state)
        }
        storage.save({key: vars(own) for key, own in forecasts.items()}, self._kept)
        mean = forecasts[storage.digest(base.model.plain())].mean[self.history.hierarchy.bottom]
        return {"mean": self._by_cell @ (mean * ~self.history.new[:, None])}

    def final(self) -> Tree:
        self._take_up_kept()
        forecast, history = self.model.predict(self.state, self.history, self.work), self.history
        levels, file = history.choose_levels("items"), shard_file(self.passes.table, self.name)
        forecast_table.write_levels(history, forecast, levels, file, self.passes.any_new)
        result: Tree = {"probabilities": forecast.probabilities, "shares": [], "findings": []}
        if self.window.origin < self.window.panel.periods:
            return result | self._scored(forecast.of_nodes(history.hierarchy.positions(levels)))
        if self.found:
            observed = self.window.history
            result["findings"] = [series_findings(observed, self.found, history, forecast)]
        return result | {"sums": [self._sums(forecast)]}

    def _take_up_kept(self) -> None:
        kept = storage.load(self._kept) if self.passes.ratios is not None else {}
        for part in sharding.series_parts(self.model, self.state):
            if own := kept.get(storage.digest(part.model.plain())):
                make = partial(Forecast, own["mean"], own["quantiles"], tuple(own["probabilities"]))
                part.model.recall(part.state, self.history, self.work, make)

    def _scored(self, forecast: Forecast) -> Tree:
        window = replace(self.window, panel=item_levels(self.window.panel))
        both = forecast, seasonal_naive(window.history, forecast)
        return {
            "sums": [self._sums(own) | self._truth(own) for own in both],
            "shares": [Scored(window, own).shares() for own in both],
        }

    def _sums(self, forecast: Forecast) -> Totals:
        count = len(self.history)
        sums = {"mean": self._by_cell @ forecast.mean[-count:]}
        if forecast.quantiles is not None:
            sums["quantiles"] = self._by_cell @ forecast.quantiles[-count:].reshape(count, -1)
        return sums

    def _truth(self, forecast: Forecast) -> Totals:
        """As in any sum, an unknown value counts as its own forecast."""
        sales = self.window.sales()
        return {
            "truth": self._by_cell @ np.where(np.isnan(sales), forecast.mean[-len(sales) :], sales),
            "known": self._by_cell @ np.where(np.isnan(sales), 0.0, 1.0),
        }

    @cached_property
    def _by_cell(self) -> sparse.csr_array:
        return cells.cell_matrix(self.cells, self.history.series)

    @property
    def _kept(self) -> Path:
        return self.passes.folder / self.name

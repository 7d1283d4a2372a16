"""The first pass over the shards: their sums by cell, and a sample of whole items."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data import cells
from m5lgb.data.arrays import chunks
from m5lgb.data.cells import Totals
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel, concatenated, item_keys
from m5lgb.data.storage import Tree
from m5lgb.data.survey import Survey
from m5lgb.errors import InputError
from m5lgb.execution.heap import trim_heap
from m5lgb.execution.local import in_order
from m5lgb.execution.work import Work
from m5lgb.steps.base import Preparation

SAMPLE_CELLS = 60_000_000  # series x periods that the models learn from: the size of M5
_SHARDS_A_TASK = 3  # their sums travel as one. Fixed, so that every engine adds in one order.
_LAST_SHARDS = 6  # go one to a task, so that the workers finish together


def require_shardable(sales: ShardedPanel) -> None:
    outline, item = sales.outline, item_keys(sales.like)
    if not outline.choose_levels("groups"):
        raise InputError("Shards need a level that sums over items. Add [] to data.levels.")
    within = sum(outline.series[span].n_unique(item) for span in sales.spans)
    if within > outline.series.n_unique(item) or len(cells.cells_of(outline)) == len(outline):
        raise InputError(
            f"Shards must hold whole items, and groups several of them, which {item} does not "
            "give. Name the item's key with +data.roles.item=COLUMN, or set shards=1."
        )


def batches(sales: ShardedPanel) -> list[list[Shard]]:
    most, last = sales.shards[:-_LAST_SHARDS], sales.shards[-_LAST_SHARDS:]
    return [most[span] for span in chunks(len(most), _SHARDS_A_TASK)] + [[one] for one in last]


def surveyed(
    sales: ShardedPanel,
    origin: int,
    work: Work,
    steps: Sequence[tuple[Any, Tree]] = (),
    sample_cells: int = 0,
    prepare: Callable[[Panel], Panel] | None = None,
) -> tuple[Survey, Panel]:
    """Return the survey, with the totals that `steps` need, and a sample of at least one item.

    Both are of the sales as they were sold, or as `prepare` changes each shard.
    """
    outline, tasks, samples = sales.outline, batches(sales), list[Panel]()
    summing = _Summing(
        origin, cells.cells_of(outline), _sampled_items(outline, sample_cells), steps, prepare
    )

    def shares() -> Iterator[Totals]:
        for done, (share, sampled) in enumerate(in_order(work.engine, summing, tasks), 1):
            trim_heap()  # between tasks is when most memory has just been freed
            work.report("Summing shards", done, len(tasks))
            samples.extend(sampled)
            yield share

    totals = cells.added(shares())
    sums = cells.summed(totals, summing.cells, sales.like.cut(origin))
    item_columns = list(compress(sales.like.known, totals["differing"]))
    totals = cells.beyond_sums(totals)
    survey = Survey(sums, totals, item_columns, outline.series.n_unique(item_keys(outline)))
    return survey, _as_one(concatenated(samples.pop(0) for _ in range(len(samples))), sales)


def _sampled_items(outline: Panel, most_cells: int) -> pl.DataFrame:
    """Return the sample's items, spread evenly over the categories and departments."""
    kinds = filter(None, map(outline.find, ("category", "department")))
    order = list(dict.fromkeys([*kinds, *item_keys(outline)]))
    items = outline.series.select(order).unique().sort(order).select(item_keys(outline))
    count = int(np.clip(items.height * most_cells / outline.sales.size, 1, items.height))
    return items[((np.arange(count) + 0.5) * items.height / count).astype(int)]


def _as_one(sample: Panel, sales: ShardedPanel) -> Panel:
    """Return the sample in the order of one panel, so that the same rows are drawn from it."""
    every = sales.outline.series
    if sales.places is not None:
        sample = sample.take(
            np.argsort(sales.places[rows_among(sample.series, every, sample.keys)])
        )
    fewer = (c.name for c in sample.series if c.n_unique() < every[c.name].n_unique())
    return replace(sample, incomplete_columns=tuple(fewer))


@dataclass(frozen=True, eq=False)
class _Summing:
    origin: int
    cells: pl.DataFrame
    items: pl.DataFrame
    steps: Sequence[tuple[Preparation, Tree]]
    prepare: Callable[[Panel], Panel] | None

    def __call__(self, shards: Sequence[Shard]) -> tuple[Totals, list[Panel]]:
        samples: list[Panel] = []

        def of_shard(shard: Shard) -> Totals:
            history = shard.load().cut(self.origin, copy=False)
            history = self.prepare(history) if self.prepare else history
            rows = np.flatnonzero(rows_among(history.series, self.items, item_keys(history)) >= 0)
            samples.extend([history.take(rows)] if len(rows) else [])
            return self._totals(history)

        return cells.added(map(of_shard, shards)), samples

    def _totals(self, history: Panel) -> Totals:
        rows = np.unique(cells.cell_index(self.cells, history.series), return_inverse=True)[1]
        totals = cells.totals(history, self.cells) | {
            "new": history.new.sum(keepdims=True),
            "differing": np.array([not g.is_alike_within(rows) for g in history.known.values()]),
        }
        for step, state in self.steps:
            totals |= step.totals(state, history, self.cells)
        return totals

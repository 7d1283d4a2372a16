"""Sales that are too many for one process: shards on disk, each with whole items."""

import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl
import scipy

from m5lgb.data import cells, storage
from m5lgb.data.arrays import Ints
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index
from m5lgb.data.limits import require_memory
from m5lgb.data.panel import Panel
from m5lgb.data.succession import links_of

INDEX = "chain"
_BYTES_A_CELL = 16  # of sales and prices, as shards and as their union


@dataclass(frozen=True, eq=False)
class Shard:
    """A shard's place on disk. It is small enough to send to a worker, which reads the sales."""

    path: Path
    like: Panel
    flags: Sequence[str]

    def load(self) -> Panel:
        """Return its sales with the common dates, levels and columns, which it may lack."""
        shard, like = Panel.from_tree(storage.load(self.path)), self.like
        length = max(len(shard.dates), len(like.dates))

        def everywhere(value: float, periods: int = len(shard.dates)) -> Grid:
            return Grid.constant(value, len(shard), periods)

        def known(name: str) -> Grid:
            grid = shard.known.get(name) or everywhere(0)
            return grid.padded(length) if name in self.flags else grid.carried(length)

        history = replace(
            like,
            series=_named_like(shard.series, like),
            sales=shard.sales,
            listed=shard.listed,
            horizon=length - shard.periods,
            prices=like.prices and shard.prices_until(shard.prices or everywhere(np.nan), length),
            planned=like.planned and shard.planned,  # a model's wish must not reveal later prices
            known={name: known(name) for name in like.known},
            closed=like.closed and (shard.closed or everywhere(0)).padded(length),
            past={name: shard.past.get(name) or everywhere(0, shard.periods) for name in like.past},
        )
        return replace(history.cut(like.periods, like.horizon, copy=False), planned=like.planned)


@dataclass(frozen=True, eq=False, repr=False)
class ShardedPanel:
    folder: Path
    like: Panel  # one series, with all that the shards have in common
    series: pl.DataFrame  # shard after shard
    sizes: Sequence[int]
    digests: Sequence[str]
    flags: Sequence[str]  # the known columns that are off, not carried on, where there is no plan
    places: Ints | None = None  # each series' row in one panel of the same sales

    def __repr__(self) -> str:
        return f"{self.outline!r}; in {len(self.sizes):,} shards"

    @property
    def shards(self) -> list[Shard]:
        return [
            Shard(self.folder.absolute() / str(n), self.like, self.flags)
            for n in range(len(self.sizes))
        ]

    @cached_property
    def spans(self) -> list[slice]:
        """Each shard's rows in `series`."""
        stops = np.cumsum(self.sizes).tolist()
        return [slice(stop - size, stop) for size, stop in zip(self.sizes, stops, strict=True)]

    @cached_property
    def fingerprint(self) -> str:
        return storage.digest(self.digests, self.like.fingerprint)

    @cached_property
    def outline(self) -> Panel:
        """Every series and date, with zeros for values, in next to no memory."""
        return self.like.outline_of(_named_like(self.series, self.like))

    @property
    def order(self) -> Ints:
        """The rows of `series` in the order that one panel of the same sales has."""
        return np.arange(self.series.height) if self.places is None else np.argsort(self.places)

    @property
    def as_one_outline(self) -> Panel:
        """The outline, with its series in that order."""
        return self.like.outline_of(self.outline.series[self.order])

    @classmethod
    def split(cls, panel: Panel, count: int, folder: Path) -> Self:
        """Return a panel in `count` shards, if it has so many items that no successors link."""
        shards = group_index(panel.series, item_keys(panel))[first_linked(panel)] % count
        rows = [np.flatnonzero(shards == shard) for shard in np.unique(shards)]
        parts, places = list(map(panel.take, rows)), np.concatenate(rows)
        digests = [save_shard(piece, folder / str(n)) for n, piece in enumerate(parts)]
        series = pl.concat(piece.series for piece in parts)
        flags = [name for name, grid in panel.known.items() if panel.is_off_by_default(grid)]
        return cls(
            folder, panel.take(slice(1)), series, list(map(len, rows)), digests, flags, places
        )

    def joined(self, periods: int | None = None) -> Panel:
        """Return the sales as one panel, or only their last `periods`."""
        periods = min(periods or self.like.periods, self.like.periods)
        require_memory(
            _BYTES_A_CELL * self.series.height * (periods + self.like.horizon),
            f"Held as one, {self.outline!r}",
            "Choose some of the series with data.only=.",
        )
        tails = (shard.load().tail(periods) for shard in self.shards)
        return concatenated(tail.take(np.arange(len(tail))) for tail in tails)  # frees the rest

    def added(self, measure: Callable[[Panel], cells.Totals], last_date: date) -> cells.Totals:
        """Return a measure of each shard's history up to a date, added up. It is taken once."""
        origin = self.like.period_on(last_date) + 1
        histories = (item_levels(shard.load().cut(origin, copy=False)) for shard in self.shards)
        return self.outline.derived((measure, origin), lambda: cells.added(map(measure, histories)))

    def save(self, folder: Path) -> Self:
        """Return a copy in a folder of its own. Files are linked where the disk allows."""
        with storage.atomic(folder) as scratch:
            for shard in self.shards:
                shutil.copytree(shard.path, scratch / shard.path.name, copy_function=_link)
            index = {n: vars(self)[n] for n in ("series", "sizes", "digests", "flags", "places")}
            storage.save(index | {"like": self.like.to_tree()}, scratch / INDEX)
        return replace(self, folder=folder)

    @classmethod
    def open(cls, folder: Path) -> Self:
        index = storage.load(folder / INDEX)
        return cls(folder, Panel.from_tree(index.pop("like")), **index)


def save_shard(panel: Panel, path: Path) -> str:
    """Store a shard, and return its digest."""
    storage.save(panel.to_tree(), path)
    return panel.fingerprint


def item_keys(panel: Panel) -> list[str]:
    return [panel.roles["item"]] if "item" in panel.roles else list(panel.keys)


def first_linked(panel: Panel) -> Ints:
    """Return for each series the first row of its item, or of any that successors link it to.

    Series with the same first row must share a shard.
    """
    items = group_index(panel.series, item_keys(panel))
    ends = items[np.array([(link.old, link.new) for link in links_of(panel)], int).reshape(-1, 2)]
    graph = scipy.sparse.coo_array((np.ones(len(ends)), ends.T), (items.max() + 1,) * 2)
    families = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][items]
    return np.asarray(np.unique(families, return_index=True)[1][families])


def _named_like(series: pl.DataFrame, like: Panel) -> pl.DataFrame:
    """Return the series with the columns' names as the model spells them."""
    return series.rename(dict(zip(series.columns, like.series.columns, strict=True)))


def item_levels(panel: Panel) -> Panel:
    """Return the panel with only the levels that lie whole within a shard."""
    return replace(panel, levels=tuple(panel.levels[n - 1] for n in panel.choose_levels("items")))


def concatenated(panels: Iterable[Panel]) -> Panel:
    """Return as one panel some shards of the same sales, which are cut alike."""
    parts = list(panels)
    first = parts[0]

    def stacked(grid_of: Callable[[Panel], Grid | None]) -> Grid:
        return _stacked([grid for shard in parts if (grid := grid_of(shard))])

    return replace(
        first,
        series=pl.concat((shard.series for shard in parts), rechunk=True),
        sales=np.concatenate([shard.sales for shard in parts]),
        listed=np.concatenate([shard.listed for shard in parts]),
        prices=first.prices and stacked(lambda shard: shard.prices),
        known={name: _stacked([shard.known[name] for shard in parts]) for name in first.known},
        closed=first.closed and stacked(lambda shard: shard.closed),
        past={name: _stacked([shard.past[name] for shard in parts]) for name in first.past},
    )


def _stacked(grids: list[Grid]) -> Grid:
    """Return the grids as one. Rows that are shared, as a state's days are, are kept once."""
    if not all(np.array_equal(grid.columns, grids[0].columns) for grid in grids):
        grids = [Grid.from_values(grid.values[:, grid.columns], grid.rows) for grid in grids]
    starts = np.cumsum([0, *(len(grid.values) for grid in grids[:-1])])
    width = grids[0].columns[-1] + 1
    values = np.concatenate([grid.values[:, :width] for grid in grids])
    rows = np.concatenate([start + grid.rows for start, grid in zip(starts, grids, strict=True)])
    if len(values) < len(rows):
        places: dict[bytes, int] = {}
        firsts = np.array([places.setdefault(row.tobytes(), n) for n, row in enumerate(values)])
        return Grid(values, firsts[rows], grids[0].columns).take(slice(None))
    return Grid(values, rows, grids[0].columns)


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)

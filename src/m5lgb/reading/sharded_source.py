"""From the `data` settings to a panel or, if the table is large, to shards."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel, concatenated, item_keys, save_shard
from m5lgb.locations import Url
from m5lgb.reading import m5, source
from m5lgb.reading.cells.dealing import long_parts
from m5lgb.reading.cells.parts import Part, Workers
from m5lgb.reading.grid.assembly import Assembly
from m5lgb.reading.grid.reader import Layout, SalesTable, note_prices, sales_table
from m5lgb.reading.proposal import read_or_ask
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.future import with_future, with_horizon_of
from m5lgb.reading.side.successors import NO_SHARDS, are_given
from m5lgb.reading.source import DataSettings

_WHOLE_CELLS = 250_000_000  # series x periods, up to which sales are one panel: four times M5
_SHARD_CELLS = 20_000_000
_NEW = "__new__"


def read_any(
    settings: DataSettings,
    horizon: int | None,
    hire: Callable[[], Workers],
    obstacle: Callable[[], str | None] = lambda: None,
) -> Panel | ShardedPanel:
    """As `read`. Shards go in the workers' folder, unless there is an `obstacle` to sharding."""
    with source.sales_at_hand(settings.path, settings) as path:
        if path is None or (isinstance(path, Path) and (not path.exists() or m5.is_m5(path))):
            return source.read(settings, horizon, copy=path)
        return read_or_ask(partial(_read_table, path, horizon, hire, obstacle), settings)


def _read_table(
    path: Path | Url,
    horizon: int | None,
    hire: Callable[[], Workers],
    obstacle: Callable[[], str | None],
    settings: DataSettings,
    reading: Reading,
) -> Panel | ShardedPanel:
    side = reading.for_side_tables()
    future = source.side_table(None, settings.future, "future", side)
    attributes = source.attribute_tables(settings, side)
    with long_parts(source.sales_blocks(path, settings, reading), settings, reading, hire) as dealt:
        table = sales_table(dealt, settings, reading, attributes, future)
        no_shards = NO_SHARDS if are_given(settings.successors) else None
        if _is_large(table) and not no_shards:
            table = table.only(source.selected(table.outline, settings.only))
        if reason := (no_shards or obstacle()) if _is_large(table) else None:
            reading.note(f"The sales are held as one, which takes more memory. {reason}")
        if reason or not _is_large(table):
            panel = source.chosen_series(table.panel(reading, reason), settings, side)
            history = source.at_origin(panel, settings, horizon, side, future)
            return source.with_summary(history, settings, reading)
        sharded = _assembled(table, reading, hire())
    like = source.with_horizon(sharded.like, settings, horizon, side)
    if future is None:
        source.note_no_plans(sharded.like, like, reading)
    sharded = replace(sharded, like=like)
    if future is not None:
        sharded = with_plans(sharded, future, side, hire())
    return replace(sharded, like=source.with_summary(sharded.like, settings, reading))


def _is_large(table: SalesTable) -> bool:
    return len(table.outline) * table.layout.periods > _WHOLE_CELLS


@dataclass(frozen=True, eq=False)
class _Written:
    """What a worker tells of the shard that it wrote."""

    first: Panel  # its first series
    digest: str
    left_out: set[str]  # known columns that were seen only with sales
    off: dict[str, bool]  # whether each of the others looks like one that is off by default


def _assembled(table: SalesTable, reading: Reading, workers: Workers) -> ShardedPanel:
    folder, listing = workers.folder / f"shards-{uuid4().hex}", table.outline.series
    homes = list(_homes(table))
    jobs = ((part, listing[rows], folder / str(n)) for n, (part, rows) in enumerate(homes))
    assemble = partial(_assemble, table.layout, table.outline.take(np.arange(1)))
    written = list(workers.noting(assemble, jobs, reading))
    like = _in_common(written)
    note_prices(like, reading)
    places = np.concatenate([rows for _, rows in homes])
    sizes, digests = [len(rows) for _, rows in homes], [own.digest for own in written]
    flags = [n for n in like.known if np.mean([own.off.get(n, True) for own in written]) >= 0.5]
    return ShardedPanel(folder, like, listing[places], sizes, digests, flags, places)


def _homes(table: SalesTable) -> Iterator[tuple[Part, Ints]]:
    """Each shard's part and series. A part of rare sales has the series for several."""
    listing, item = table.outline.series, item_keys(table.outline)
    parts, sold = table.parts_of(listing), listing.join(table.homes, table.outline.keys, "semi")
    marked = listing.select(item).join(
        sold.select(item).unique().with_row_index(_NEW), item, "left", maintain_order="left"
    )
    marked = marked.select(pl.col(_NEW).is_null(), *item)
    for number, part in enumerate(table.parts.held):
        rows = np.flatnonzero(parts == number)
        # Items that have sold come first, and no shard goes without one.
        items = marked[rows]
        most = max(items.filter(~pl.col(_NEW)).unique().height, 1)
        count = np.clip(-(-len(rows) * table.layout.periods // _SHARD_CELLS), 1, most)
        shards = group_index(items, items.columns) % count
        yield from ((part, rows[shards == shard]) for shard in np.unique(shards))


def _assemble(
    layout: Layout, like: Panel, job: tuple[Part, pl.DataFrame, Path], reading: Reading
) -> _Written:
    part, listing, path = job
    arrays = Assembly(listing, layout.observed, layout.periods)
    layout.fill(arrays, part, np.arange(listing.height), reading)
    panel = arrays.panel(like)
    off = {name: panel.is_off_by_default(grid) for name, grid in panel.known.items()}
    return _Written(panel.take(np.arange(1)), save_shard(panel, path), arrays.left_out, off)


def _in_common(written: list[_Written]) -> Panel:
    """One series with every column that some shard has, and none had to leave out."""
    firsts = [own.first for own in written]
    left_out = set[str]().union(*(own.left_out for own in written))
    known = {n: grid for own in firsts for n, grid in own.known.items() if n not in left_out}

    def any_of(grids: Iterator[Grid | None]) -> Grid | None:
        return next(filter(None, grids), None)

    priced = [own for own in firsts if own.prices]
    return replace(
        firsts[0],
        prices=any_of(own.prices for own in firsts),
        planned=bool(priced) and all(own.planned for own in priced),
        known=known,
        closed=any_of(own.closed for own in firsts),
        past={name: grid for own in firsts for name, grid in own.past.items()},
    )


def with_plans(
    sharded: ShardedPanel, future: pl.DataFrame, side: Reading, workers: Workers
) -> ShardedPanel:
    """New shards, with the plans in place of the assumed values.

    The table is read against the horizon of all series at once, so it means the same in each shard.
    """
    planned = with_future(concatenated(workers.map(_horizon, sharded.shards)), future, side)
    folder, shards = (
        workers.folder / f"planned-{uuid4().hex}",
        zip(sharded.shards, sharded.spans, strict=True),
    )
    jobs = ((shard, planned.take(span), folder / shard.path.name) for shard, span in shards)
    like = with_horizon_of(sharded.like, planned.take(slice(1)))
    return replace(sharded, folder=folder, like=like, digests=list(workers.map(_replanned, jobs)))


def _horizon(shard: Shard) -> Panel:
    """The last three periods. Prices in the first two stand for the range of all earlier ones."""
    history = shard.load()
    end = history.tail(3).take(np.arange(len(history)))
    if history.prices is None:
        return end
    past = history.prices.dense(0, history.periods)
    ends = [extreme.reduce(past, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax)]
    prices = np.hstack([*ends, history.prices.dense(history.periods - 1)])
    return replace(end, prices=Grid.of(prices[:, -len(end.dates) :]))


def _replanned(job: tuple[Shard, Panel, Path]) -> str:
    shard, planned, path = job
    return save_shard(with_horizon_of(shard.load(), planned), path)

"""From the `data` settings to a panel or, if the table is large, to shards."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools
from m5lgb.data.grid import FlagCounts, Grid
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel, concatenated, save_shard
from m5lgb.locations import Url
from m5lgb.reading import m5, source
from m5lgb.reading.cells.dealing import long_parts
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.grid.assembly import Assembly, Piece
from m5lgb.reading.grid.reader import SalesTable, sales_table
from m5lgb.reading.proposal import read_or_ask
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.future import with_future, with_horizon_of
from m5lgb.reading.side.successors import NO_SHARDS, are_given
from m5lgb.reading.source import DataSettings
from m5lgb.reading.values import ids

_WHOLE_CELLS = 250_000_000  # series x periods, up to which sales are one panel: four times M5
_SHARD_CELLS = 20_000_000


def read_any(
    settings: DataSettings,
    horizon: int | None,
    hire: Callable[[], Workers],
    obstacle: Callable[[], str | None] = lambda: None,
    earlier: Panel | None = None,
) -> Panel | ShardedPanel:
    """As `read`. Shards go in the workers' folder, unless there is an `obstacle` to sharding.

    `earlier` has the series of the run that these sales continue.
    """

    def read_with(path: Path | Url, given: DataSettings, reading: Reading) -> Panel | ShardedPanel:
        sales = _read_table(path, horizon, hire, obstacle, given, reading)
        if earlier is not None:
            ids.ask_if_respelt(sales.series, earlier.series.select(earlier.keys), given, reading)
        return sales

    with source.sales_at_hand(settings.path, settings) as path:
        if path is None or (isinstance(path, Path) and (not path.exists() or m5.is_m5(path))):
            return source.read(settings, horizon, copy=path)
        return read_or_ask(partial(read_with, path), settings)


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
        chosen = np.ones(len(table.outline), bool)
        if _is_large(table, chosen) and not no_shards:
            chosen = source.selected(table.outline, settings.only)
        if reason := (no_shards or obstacle()) if _is_large(table, chosen) else None:
            reading.note(f"The sales are held as one, which takes more memory. {reason}")
        if reason or not _is_large(table, chosen):
            panel = source.chosen_series(table.panel(reading, reason, chosen), settings, side)
            history = source.at_origin(panel, settings, horizon, side, future)
            return source.with_summary(history, settings, reading)
        sharded = _assembled(table, chosen, reading, hire())
    like = source.with_horizon(sharded.like, settings, horizon, side)
    if future is None:
        source.note_no_plans(sharded.like, like, reading)
    sharded = replace(sharded, like=like)
    if future is not None:
        sharded = with_plans(sharded, future, side, hire())
    return replace(sharded, like=source.with_summary(sharded.like, settings, reading))


def _is_large(table: SalesTable, chosen: Bools) -> bool:
    return bool(chosen.sum() * table.layout.periods > _WHOLE_CELLS)


def _assembled(
    table: SalesTable, chosen: Bools, reading: Reading, workers: Workers
) -> ShardedPanel:
    folder = workers.folder / f"shards-{uuid4().hex}"
    assembly, pieces = table.surveyed(chosen, _SHARD_CELLS, reading)
    assembly, outline = assembly.take(np.flatnonzero(chosen)), table.outline.take(np.arange(1))
    jobs = (
        (assembly.take(piece.places), piece, outline, folder / str(n))
        for n, piece in enumerate(pieces)
    )
    firsts, digests, counts = zip(*workers.noting(_assemble, jobs, reading), strict=True)

    def is_off_by_default(name: str) -> bool:
        if name in assembly.shared:
            return outline.is_off_by_default(assembly.shared[name])
        total, are_shares = zip(*(own[name] for own in counts), strict=True)
        is_share = table.layout.line.from_days and all(are_shares)
        return is_share or FlagCounts(*np.sum(total, axis=0)).show_flag

    listing, sizes = pl.concat(own.listing for own in pieces), [len(own.places) for own in pieces]
    flags = list(filter(is_off_by_default, assembly.known))
    places = np.concatenate([piece.places for piece in pieces])
    return ShardedPanel(folder, firsts[0], listing, sizes, list(digests), flags, places)


def _assemble(
    job: tuple[Assembly, Piece, Panel, Path], reading: Reading
) -> tuple[Panel, str, dict[str, tuple[FlagCounts, bool]]]:
    """Write a shard. Return its first series, its digest, and what its known columns hold."""
    assembly, piece, outline, path = job
    panel = assembly.panel(outline, piece.listing, assembly.arrays(piece, reading))
    counts = {
        name: (FlagCounts.of(grid.values), bool(grid.values.min() >= 0 and grid.values.max() <= 1))
        for name, grid in panel.known.items()
    }
    return panel.take(np.arange(1)), save_shard(panel, path), counts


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

"""Writing a large table's series as shards, and laying plans over them."""

from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools
from m5lgb.data.grid import FlagCounts, Grid
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel, concatenated, save_shard
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.grid.assembly import Assembly, Piece
from m5lgb.reading.grid.reader import SalesTable
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.future import with_future, with_horizon_of

_WHOLE_CELLS = 250_000_000  # series x periods, up to which sales are one panel: four times M5
_SHARD_CELLS = 20_000_000


def is_large(table: SalesTable, chosen: Bools) -> bool:
    return are_many(int(chosen.sum()) * table.layout.periods)


def are_many(cells: int) -> bool:
    return cells > _WHOLE_CELLS


def assembled(table: SalesTable, chosen: Bools, reading: Reading, workers: Workers) -> ShardedPanel:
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
        name: (
            FlagCounts.from_values(grid.values),
            bool(grid.values.min() >= 0 and grid.values.max() <= 1),
        )
        for name, grid in panel.known.items()
    }
    return panel.take(np.arange(1)), save_shard(panel, path), counts


def with_plans(
    sharded: ShardedPanel, future: pl.DataFrame, side: Reading, workers: Workers
) -> ShardedPanel:
    """Return new shards, with the plans in place of the assumed values.

    The table is read against the horizon of all series at once, so it means the same in each shard.
    """
    planned = with_future(concatenated(workers.map(_horizon, sharded.shards)), future, side)
    folder = workers.folder / f"planned-{uuid4().hex}"
    shards = zip(sharded.shards, sharded.spans, strict=True)
    jobs = ((shard, planned.take(span), folder / shard.path.name) for shard, span in shards)
    like = with_horizon_of(sharded.like, planned.take(slice(1)))
    return replace(sharded, folder=folder, like=like, digests=list(workers.map(_replanned, jobs)))


def _horizon(shard: Shard) -> Panel:
    """Return the last three periods, with the range of all earlier prices in the first two."""
    history = shard.load()
    end = history.tail(3).take(np.arange(len(history)))
    if history.prices is None:
        return end
    past = history.prices.dense(0, history.periods)
    ends = [extreme.reduce(past, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax)]
    prices = np.hstack([*ends, history.prices.dense(history.periods - 1)])
    return replace(end, prices=Grid.from_values(prices[:, -len(end.dates) :]))


def _replanned(job: tuple[Shard, Panel, Path]) -> str:
    shard, planned, path = job
    return save_shard(with_horizon_of(shard.load(), planned), path)

"""Shards for another list of series, in which items that follow one another share a shard."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np

from m5lgb.data import storage
from m5lgb.data.arrays import Ints
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel, concatenated, first_linked, save_shard
from m5lgb.data.succession import Succession
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.side.successors import linked_outline, with_listing


def with_successions(
    sales: ShardedPanel, successions: Sequence[Succession], workers: Workers
) -> ShardedPanel:
    """Return new shards with these successions, and with the series that they add."""
    return regrouped(sales, linked_outline(sales.as_one_outline, successions), workers)


def regrouped(sales: ShardedPanel, outline: Panel, workers: Workers) -> ShardedPanel:
    """Return new shards with the outline's series, attributes and successors.

    Linked items go to the shard of the first of them, and all others stay where they are.
    """
    folder, shards = workers.folder / f"regrouped-{uuid4().hex}", sales.shards
    rows = rows_among(outline.series, sales.outline.series, outline.keys)
    sources = np.where(rows < 0, -1, np.searchsorted(np.cumsum(sales.sizes), rows, side="right"))
    homes = sources[first_linked(outline)].clip(0)  # an unsold item may have lost its link

    def parcel(source: int, home: int) -> Path:
        return folder / "moving" / f"{source} to {home}"

    # The series that move go ahead as small files, so that no shard is read more than twice.
    moving, leaving = np.flatnonzero((sources >= 0) & (sources != homes)), []
    for source in np.unique(sources[moving]):
        own = moving[sources[moving] == source]
        local, targets = rows[own] - sales.spans[source].start, homes[own]
        parcels = {parcel(source, home): local[targets == home] for home in np.unique(targets)}
        leaving.append((shards[source], parcels))
    list(workers.map(_send, leaving))

    places = {home: np.flatnonzero(homes == home) for home in np.unique(homes)}
    jobs = (
        (
            shards[home],
            [parcel(source, home) for source in np.setdiff1d(sources[own], [-1, home])],
            outline.outline_of(outline.series[own]),
            folder / str(number),
        )
        for number, (home, own) in enumerate(places.items())
    )
    digests, order = list(workers.map(_rewrite, jobs)), np.concatenate(list(places.values()))
    like = replace(sales.like, successors=outline.successors)
    sizes = list(map(len, places.values()))
    return ShardedPanel(folder, like, outline.series[order], sizes, digests, sales.flags, order)


def _send(job: tuple[Shard, dict[Path, Ints]]) -> None:
    shard, parcels = job
    panel = shard.load()
    for path, rows in parcels.items():
        storage.save(panel.take(rows).to_tree(), path)


def _rewrite(job: tuple[Shard, list[Path], Panel, Path]) -> str:
    shard, parcels, outline, path = job
    arrivals = (Panel.from_tree(storage.load(parcel)) for parcel in parcels)
    return save_shard(with_listing(concatenated([shard.load(), *arrivals]), outline), path)

"""From the `data` settings to a panel or, if the table is large, to a chain of shards."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data import m5, source
from m5lgb.data.arrays import Ints
from m5lgb.data.chain import Chain, Shard, dealt_items, save_shard
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.data.source import DataSettings
from m5lgb.data.tables import series
from m5lgb.data.tables.assembly import Assembly
from m5lgb.data.tables.dealing import long_parts
from m5lgb.data.tables.future import NoPlansError, with_future
from m5lgb.data.tables.parts import Part, Workers
from m5lgb.data.tables.reader import Layout, SalesTable, note_prices, sales_table
from m5lgb.data.tables.sheet import FILE, Reading

_WHOLE_CELLS = 250_000_000  # series x periods, up to which sales are one panel: four times M5
_SHARD_CELLS = 20_000_000


def read_any(
    settings: DataSettings,
    horizon: int | None,
    hire: Callable[[], Workers],
    obstacle: Callable[[], str | None] = lambda: None,
) -> Panel | Chain:
    """As `read`. Shards go in the workers' folder, unless there is an `obstacle` to sharding."""
    path = settings.path and settings.path.expanduser()
    if path is None or not path.exists() or m5.is_m5(path):
        return source.read(settings, horizon)
    reading, side = source.readings(settings)
    future = source.side_table(None, settings.future, "future", side)
    attributes = source.attribute_tables(settings, side)
    with long_parts(source.sales_blocks(path, settings, reading), settings, reading, hire) as dealt:
        table = sales_table(dealt, settings, reading, attributes, future)
        is_large = len(table.outline) * table.layout.periods > _WHOLE_CELLS
        if reason := obstacle() if is_large else None:
            reading.note(f"The sales are held as one, which takes more memory. {reason}")
        if reason or not is_large:
            panel = source.select(table.panel(reading, reason), settings.only)
            history = source.at_origin(panel, settings, horizon, side, future)
            return source.with_summary(history, settings, reading)
        chain = _assembled(table, settings, reading, hire())
    like = source.with_horizon(chain.like, settings, horizon, side)
    if future is None:
        source.note_no_plans(chain.like, like, reading)
    chain = replace(chain, like=like)
    if future is not None:
        chain = with_plans(chain, future, side, hire())
    return replace(chain, like=source.with_summary(chain.like, settings, reading))


@dataclass(frozen=True, eq=False)
class _Written:
    """What a worker tells of the shard that it wrote."""

    first: Panel  # its first series
    digest: str
    left_out: frozenset[str] = frozenset()  # known columns that were seen only with sales

    @classmethod
    def of(cls, panel: Panel, path: Path) -> "_Written":
        return cls(panel.take(np.arange(1)), save_shard(panel, path))


def _assembled(
    table: SalesTable, settings: DataSettings, reading: Reading, workers: Workers
) -> Chain:
    folder, listing = workers.folder / "shards", table.outline.series
    homes = list(_homes(table, settings))
    jobs = ((part, listing[rows], folder / str(n)) for n, (part, rows) in enumerate(homes))
    assemble = partial(_assemble, table.layout, table.outline.take(np.arange(1)))
    written = list(workers.noting(assemble, jobs, reading))
    like = _in_common(written)
    note_prices(like, reading)
    ordered = listing[np.concatenate([rows for _, rows in homes])]
    sizes = [len(rows) for _, rows in homes]
    return Chain(folder, like, ordered, sizes, [own.digest for own in written])


def _homes(table: SalesTable, settings: DataSettings) -> Iterator[tuple[Part, Ints]]:
    """Each shard's part and series. A part of rare sales has the series for several."""
    outline = table.outline
    parts = np.where(source.selected(outline, settings.only), table.parts_of(outline.series), -1)
    for number, part in enumerate(table.parts.held):
        if len(rows := np.flatnonzero(parts == number)):
            count = -(-len(rows) * table.layout.periods // _SHARD_CELLS)
            listed = replace(outline, series=outline.series[rows])
            yield from ((part, rows[own]) for own in dealt_items(listed, count))


def _assemble(
    layout: Layout, like: Panel, job: tuple[Part, pl.DataFrame, Path], reading: Reading
) -> _Written:
    part, listing, path = job
    arrays = Assembly(listing, layout.observed, layout.periods)
    layout.fill(arrays, part, np.arange(listing.height), reading)
    return replace(_Written.of(arrays.panel(like), path), left_out=frozenset(arrays.left_out))


def _in_common(written: list[_Written]) -> Panel:
    """One series with every column that some shard has, and none had to leave out."""
    firsts = [own.first for own in written]
    left_out = frozenset().union(*(own.left_out for own in written))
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
    )


def with_plans(chain: Chain, future: pl.DataFrame, side: Reading, workers: Workers) -> Chain:
    """New shards, with the plans in place of the assumed values."""
    listing, folder = chain.outline.series, workers.folder / "planned"
    future = series.with_keys(future, chain.like.keys, listing)
    keys = [key for key in chain.like.keys if key in future.columns]
    if keys:
        strangers = future.join(listing, keys, "anti", maintain_order="left")
        side.name("Future rows of other series", series.labels(strangers, keys), "ignored")

    def own_rows(span: slice) -> pl.DataFrame:
        return future.join(listing[span], keys, "semi", maintain_order="left") if keys else future

    shards = zip(chain.shards, chain.spans, strict=True)
    jobs = ((shard, own_rows(span), folder / shard.path.name) for shard, span in shards)
    results = list(workers.noting(_planned, jobs, side))
    if not (changed := [written for written, has_plans in results if has_plans]):
        first, last = chain.like.dates[[chain.like.periods, -1]]
        raise NoPlansError(
            f"{future[FILE][0]} has no row for these series from {first} to {last}. Check it."
        )
    digests = [written.digest for written, _ in results]
    return replace(chain, folder=folder, like=_in_common(changed), digests=digests)


def _planned(job: tuple[Shard, pl.DataFrame, Path], side: Reading) -> tuple[_Written, bool]:
    shard, future, path = job
    history = shard.load()
    with suppress(NoPlansError):
        if future.height:
            return _Written.of(with_future(history, future, side), path), True
    return _Written.of(history, path), False

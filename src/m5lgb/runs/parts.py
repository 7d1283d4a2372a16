"""A sharded run, piece by piece. Its sums, and each of its shards, open as a run of their own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data import storage
from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.cells import cell_index, cell_keys
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel, item_levels
from m5lgb.planning.nodes import find_node, members, series_in
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import Run
from m5lgb.steps.forecast import Forecast

SUMS = "sums"


@dataclass(frozen=True)
class _PartOfRun(Run):
    @property
    def shape(self) -> Panel:
        return self.panel


@dataclass(frozen=True)
class SumsOfRun(_PartOfRun):
    """The groups of a sharded run, with its cells for series."""

    @cached_property
    def panel(self) -> Panel:
        return Panel.from_tree(storage.load(self.path / SUMS / "data"))

    def place(self, name: str) -> Path:
        return self.path / SUMS / name

    def series_table(self, name: str) -> pl.DataFrame | None:
        if (table := self.table(name)) is None:
            return None
        numbers = table.select(pl.selectors.numeric()).fill_nan(None)
        sums = numbers.group_by(pl.Series("\0", self.cells)).agg(
            pl.when(pl.col(name).count() > 0).then(pl.sum(name)) for name in numbers.columns
        )
        return sums.sort("\0").drop("\0")

    @cached_property
    def cells(self) -> Ints:
        """The cell of each of the run's series."""
        series = self.outline.series
        return cell_index(self.panel.series.select(cell_keys(self.outline)), series)

    def follow(self, pointer: str, *, nearby: bool = False) -> Run | None:
        return overview_of(other) if (other := super().follow(pointer, nearby=nearby)) else None


@dataclass(frozen=True)
class ShardOfRun(_PartOfRun):
    """The items of one shard, at the levels that lie within it."""

    number: int
    of: ShardedPanel  # which spares each shard the reading of the whole index

    @cached_property
    def sharded(self) -> ShardedPanel:
        return self.of

    @property
    def span(self) -> slice:
        return self.sharded.spans[self.number]

    @cached_property
    def panel(self) -> Panel:
        return replace(item_levels(self.of.shards[self.number].load()), part_of=self.of)

    def place(self, name: str) -> Path:
        return shard_file(self.path / name, self.number)

    def series_table(self, name: str) -> pl.DataFrame | None:
        return None if (table := self.table(name)) is None else table[self.span]

    def follow(self, pointer: str, *, nearby: bool = False) -> Run | None:
        """Return another run or, if that has shards, the one with the middle of these series."""
        if (other := super().follow(pointer, nearby=nearby)) is None or other.sharded is None:
            return other
        rows = np.sort(series_in(self.panel, other.outline))
        return shard_with(other, int(np.median(rows[rows >= 0])) if rows[-1] >= 0 else 0)


def shard_file(forecast: Path, shard: int | str) -> Path:
    return forecast / f"{shard}.parquet"


def overview_of(run: Run) -> Run:
    """Return what a report shows: the run itself, or a sharded one's sums."""
    return SumsOfRun(run.path) if run.sharded else run


def parts_of(run: Run) -> Iterator[tuple[Run, slice]]:
    """Yield the run itself or each of its shards, with their rows among all its series."""
    if run.sharded is None:
        yield run, slice(None)
        return
    for number, span in enumerate(run.sharded.spans):
        yield ShardOfRun(run.path, number, run.sharded), span


def planned_revenue(run: Run) -> Floats | None:
    """Return each node's forecast units times their prices, over the horizon, if it has prices.

    A sharded run's sums add up their series' revenue, since a cut changes what a group sells.
    """
    if run.outline.prices is None:
        return None
    by_series = []
    for part, _ in parts_of(Run(run.path) if isinstance(run, SumsOfRun) else run):
        panel, mean = part.panel, part.forecast().mean
        prices = panel.prices.dense(panel.periods) if panel.prices else 0
        by_series.append(np.nansum(mean[-len(panel) :] * prices, axis=1, dtype=np.float64))
    revenue: Floats = np.concatenate(by_series)
    if isinstance(run, SumsOfRun):
        revenue = summing_matrix(run.cells) @ revenue
    return run.shape.hierarchy.aggregate(revenue)


def pieces_of(run: Run) -> Iterator[tuple[Run, dict[int, int]]]:
    """Yield runs that hold each node once between them: the run, or its sums and its shards.

    With each come those of its levels, and their numbers in the run.
    """
    numbers = {keys: number for number, keys in enumerate(run.outline.levels, 1)}
    groups = run.outline.choose_levels("groups")
    for piece in [*[overview_of(run)] * bool(run.sharded), *(shard for shard, _ in parts_of(run))]:
        piece = replace(piece) if run.sharded else piece  # frees a shard's sales after its turn
        levels = {n: numbers.get(keys, 0) for n, keys in enumerate(piece.panel.levels, 1)}
        is_sums = isinstance(piece, SumsOfRun)
        yield piece, {n: number for n, number in levels.items() if not is_sums or number in groups}


def piece_with(run: Run, keys: Mapping[str, object]) -> Run:
    """Return the run, its sums or the shard that has the node with these keys."""
    if run.sharded is None:
        return run
    outline = run.outline
    node = find_node(outline, keys)
    is_group = node in outline.hierarchy.positions(outline.choose_levels("groups"))
    return overview_of(run) if is_group else shard_with(run, members(outline, node)[0])


def shard_with(run: Run, series: int) -> ShardOfRun:
    assert run.sharded is not None
    number = np.searchsorted(np.cumsum(run.sharded.sizes), series, side="right")
    return ShardOfRun(run.path, int(number), run.sharded)


def save_sums(run: Run, sums: Panel, forecast: Forecast, table: Path) -> None:
    """Store the cells and their forecast, for the run's forecast in the folder `table`."""
    groups, keys = sums.choose_levels("groups"), cell_keys(run.outline)
    finest = next((n for n in groups if sums.levels[n - 1] == keys), len(sums.levels))
    upper = [level for level in groups if level != finest or not keys]
    nodes = sums.hierarchy.positions([*upper, finest])
    if not keys:  # the total is the only cell, and a series needs a key
        sums, keys = replace(sums, series=pl.DataFrame({"items": ["all"]})), ("items",)
    series = sums.series.select(column for column in sums.series if not column.has_nulls())
    shown = replace(
        sums,
        series=series,
        levels=(*(sums.levels[level - 1] for level in upper), keys),
        roles={role: name for role, name in sums.roles.items() if name in series.columns},
    )
    forecast_table.write(
        shown, forecast.of_nodes(nodes), run.path / SUMS / table.relative_to(run.path)
    )
    if sums.periods == run.outline.periods:
        storage.save(shown.to_tree(), run.path / SUMS / "data")

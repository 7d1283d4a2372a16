"""A sharded run, piece by piece. Its sums, and each of its shards, open as a run of their own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data import storage
from m5lgb.data.arrays import Ints
from m5lgb.data.cells import cell_index, cell_keys
from m5lgb.data.chain import Chain, item_levels
from m5lgb.data.panel import Panel
from m5lgb.models.forecast import Forecast
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import Run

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

    def forecast_path(self, origin: int | None = None) -> Path:
        return self.path / SUMS / super().forecast_path(origin).relative_to(self.path)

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
        """Of the run's series."""
        series = self.outline.series
        return cell_index(self.panel.series.select(cell_keys(self.outline)), series)

    def _follow(self, pointer: str) -> Run | None:
        return overview_of(other) if (other := super()._follow(pointer)) else None


@dataclass(frozen=True)
class ShardOfRun(_PartOfRun):
    """The items of one shard, at the levels that lie within it."""

    number: int
    of: Chain  # which spares each shard the reading of the whole index

    @cached_property
    def chain(self) -> Chain:
        return self.of

    @property
    def span(self) -> slice:
        return self.chain.spans[self.number]

    @cached_property
    def panel(self) -> Panel:
        return item_levels(self.chain.shards[self.number].load())

    def forecast_path(self, origin: int | None = None) -> Path:
        return shard_file(super().forecast_path(origin), self.number)

    def series_table(self, name: str) -> pl.DataFrame | None:
        return None if (table := self.table(name)) is None else table[self.span]

    def _follow(self, pointer: str) -> Run | None:
        """Of another sharded run, the shard that has the middle one of these series."""
        if (other := super()._follow(pointer)) is None or other.chain is None:
            return other
        keys = list(self.panel.keys)
        found = other.outline.series.with_row_index("\0").join(self.panel.series, keys, "semi")
        return shard_with(other, found["\0"].sort()[found.height // 2] if found.height else 0)


def shard_file(forecast: Path, shard: int | str) -> Path:
    return forecast / f"{shard}.parquet"


def overview_of(run: Run) -> Run:
    """What a report shows: the run itself, or a sharded one's sums."""
    return SumsOfRun(run.path) if run.chain else run


def parts_of(run: Run) -> Iterator[tuple[Run, slice]]:
    """The run itself, or each of its shards in turn; with their rows among all its series."""
    if run.chain is None:
        yield run, slice(None)
        return
    for number, span in enumerate(run.chain.spans):
        yield ShardOfRun(run.path, number, run.chain), span


def shard_with(run: Run, series: int) -> ShardOfRun:
    assert run.chain is not None
    number = np.searchsorted(np.cumsum(run.chain.sizes), series, side="right")
    return ShardOfRun(run.path, int(number), run.chain)


def save_sums(run: Run, sums: Panel, forecast: Forecast, origin: int | None) -> None:
    """`sums` is the panel of cells. Only the final forecast, with no `origin`, stores its sales."""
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
    forecast_table.write(shown, forecast.of_nodes(nodes), SumsOfRun(run.path).forecast_path(origin))
    if origin is None:
        storage.save(shown.to_tree(), run.path / SUMS / "data")

"""Storing a run's drivers where one runner cannot give them: for shards, and for blends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from m5lgb.data import copies
from m5lgb.data.arrays import Floats, divide
from m5lgb.data.shards import Shard, item_levels
from m5lgb.data.storage import Tree
from m5lgb.execution.work import Work
from m5lgb.pipeline.explaining import Lines, lines_of
from m5lgb.pipeline.shard_runner import ShardRunner
from m5lgb.pipeline.sharded import Explanation, ShardedRunner
from m5lgb.pipeline.surveying import batches
from m5lgb.planning.nodes import series_in
from m5lgb.runs import forecast_table
from m5lgb.runs.driver_files import (
    DRIVERS,
    has_lines,
    read_lines,
    write_lines,
    write_nodes,
    write_sums,
)
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import parts_of, shard_file


def explain_shards(run: Run, sharded: ShardedRunner, work: Work) -> None:
    """Write the drivers of the run's forecast."""
    if (explanation := sharded.explanation) is None:
        return
    target, tasks = run.place(DRIVERS).absolute(), batches(sharded.sales)
    task = _Explaining(sharded.shards, explanation, run.forecast_path().absolute(), target)
    work.map("Explaining shards", "drivers", len(tasks), lambda n: partial(task, tasks[n]))
    copies.refresh(target)
    write_sums(run)


@dataclass(frozen=True, eq=False)
class _Explaining:
    """What a worker does with some shards: it writes their lines."""

    planned: ShardRunner
    explanation: Explanation
    table: Path
    target: Path

    def __call__(self, shards: Sequence[Shard], threads: int) -> Tree:
        for shard in shards:
            write_lines(self._lines(shard, threads), shard_file(self.target, shard.path.name))
        return {}

    def _lines(self, shard: Shard, threads: int) -> Lines:
        history, told = shard.load().known_as("a shard"), self.explanation
        what_if = partial(self.planned.what_if, shard, history, threads)
        file = shard_file(self.table, shard.path.name)
        mean = forecast_table.read(file, item_levels(history)).mean[-len(history) :]
        planned = self.planned.begin(shard, history, threads)
        return lines_of(planned, mean, told.offers, what_if, told.named, told.drivers)


def explain_blend(run: Run, members: Sequence[Run], weights: Sequence[float]) -> None:
    """Write a blend's drivers, if every member that has a weight has them."""
    weighed = [(member, weight) for member, weight in zip(members, weights, strict=True) if weight]
    if not all(has_lines(member) for member, _ in weighed):
        return
    for piece, _ in parts_of(run):
        alike = [
            (_piece_like(piece, member) if run.sharded else member, w) for member, w in weighed
        ]
        write_lines(_blended(piece, alike), piece.place(DRIVERS))
    if run.sharded:
        write_sums(run)
    else:
        write_nodes(run)


def _piece_like(piece: Run, member: Run) -> Run:
    same = replace(piece, path=member.path)
    vars(same)["panel"] = piece.panel  # the members' shards hold the same sales
    return same


def _blended(blend: Run, members: Sequence[tuple[Run, float]]) -> Lines:
    """Return the members' weighted lines, scaled to the blend's means, which may be geometric."""
    shape, totals = blend.shape, dict[str, Floats]()
    for member, weight in members:
        rows, mean = series_in(shape, member.shape), _series_means(member)
        lines = (read_lines(member) or {}) | {"mean": mean}
        if member.overrides:
            change = mean - member.model_forecast().mean[-len(mean) :]
            lines["overrides"] = lines.get("overrides", 0) + change
        for name, values in lines.items():
            totals[name] = totals.get(name, 0) + weight * values[rows]
    scale = divide(_series_means(blend), totals.pop("mean"), 1 / sum(w for _, w in members))
    return {name: np.asarray(values * scale) for name, values in totals.items()}


def _series_means(run: Run) -> Floats:
    return run.forecast().mean[-len(run.shape) :]

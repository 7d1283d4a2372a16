"""Several runs of the same sales, whether or not they have the same shards."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.planning.nodes import series_in
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import pieces_of
from m5lgb.steps.forecast import Forecast


def common_sales(runs: Sequence[Run]) -> Run:
    """Return the run whose sales stand for all.

    Runs of other series, history or folds are refused.
    """
    first = next((run for run in runs if not run.sharded), runs[0])
    for run in runs:
        for what, value in _facts(run).items():
            if value != (expected := _facts(first)[what]):
                raise InputError(
                    f"{first.path} and {run.path} differ in their {what}: {expected} against "
                    f"{value}. Train them with the same data, horizon and folds."
                )
        if not _same_sales(first, run):
            raise InputError(
                f"{first.path} and {run.path} differ in their sales, prices, events or levels "
                "(fingerprints). Train them with the same data."
            )
    return first


def _facts(run: Run) -> dict[str, object]:
    data = run.manifest["data"]
    return {"data": data["summary"], "horizon": data["horizon"], "fold origins": run.origins}


def _same_sales(first: Run, other: Run) -> bool:
    """Return whether two runs have the same sales. Shards are compared value by value."""
    if first.manifest["data"]["fingerprint"] == other.manifest["data"]["fingerprint"]:
        return True
    if other.sharded is None or first.outline.levels != other.outline.levels:
        return False
    return all(_holds(first.panel, shard.load()) for shard in other.sharded.shards)


def _holds(panel: Panel, shard: Panel) -> bool:
    def values(one: Panel) -> list[Floats]:
        return [one.sales, *(grid.dense() for grid in (one.prices, *one.known.values()) if grid)]

    rows = series_in(shard, panel)
    ours, theirs = values(panel.take(rows)), values(shard)
    alike = len(ours) == len(theirs) and map(partial(np.array_equal, equal_nan=True), ours, theirs)
    return bool(rows.min() >= 0 and panel.events.equals(shard.events) and alike and all(alike))


def are_sharded_alike(runs: Sequence[Run]) -> bool:
    fingerprints = {run.sharded and run.sharded.fingerprint for run in runs}
    return len(fingerprints) == 1 and None not in fingerprints


def member_names(runs: Sequence[Run]) -> list[str]:
    """Return the runs' names, numbered where they repeat."""
    names = [run.name for run in runs]
    return [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]


def aligned(
    runs: Sequence[Run], first: Run
) -> Iterator[tuple[Panel, Callable[[int | None], list[Forecast]], dict[int, int]]]:
    """Yield each piece of the sales, a reader of the runs' forecasts of it, and its levels."""

    def read(pieces: Sequence[Run], panel: Panel, origin: int | None) -> list[Forecast]:
        return [forecast_table.read(piece.forecast_path(origin), panel) for piece in pieces]

    if not are_sharded_alike(runs):
        panel = first.panel
        yield panel, partial(read, runs, panel), {n: n for n in panel.hierarchy.numbers}
        return
    for piece, numbers in pieces_of(first):
        pieces = [replace(piece, path=run.path) for run in runs]
        yield piece.panel, partial(read, pieces, piece.panel), numbers

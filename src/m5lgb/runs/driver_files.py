"""The series' drivers in a run folder. A sum's are added up when they are read."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data import storage
from m5lgb.data.arrays import Floats
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.pipeline.explaining import Lines
from m5lgb.planning.drivers import driver_table
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import SumsOfRun, parts_of

DRIVERS = "drivers.parquet"
_NODES = "tables/nodes"


def write_lines(lines: Lines, path: Path) -> None:
    """Write a column for each driver, and a row for each series and period."""
    table = pl.DataFrame({name: values.ravel() for name, values in lines.items()})
    with storage.atomic(path) as scratch:
        table.cast(pl.Float32).write_parquet(scratch, compression="lz4")


def write_nodes(run: Run) -> None:
    """Store the run's series and horizon without the history, which is slow to read."""
    panel = run.panel
    bare = replace(panel, sales=panel.sales[:, :0], prices=None, known={}, closed=None, past={})
    first_date = panel.dates[panel.periods].item()
    storage.save(replace(bare, first_date=first_date).to_tree(), run.path / _NODES)


def nodes_of(run: Run) -> Panel:
    """Return a panel with the run's nodes, though perhaps with only the horizon's dates."""
    if "panel" in vars(run) or not (run.path / _NODES).is_dir():
        return run.shape
    return _stored_nodes(run.path.resolve(), run.stamp)


@lru_cache(2)
def _stored_nodes(folder: Path, stamp: str) -> Panel:
    return Panel.from_tree(storage.load(folder / _NODES))


def has_lines(run: Run) -> bool:
    return run.place(DRIVERS).exists()


def read_lines(run: Run) -> Lines | None:
    """Return the drivers of the series of a run or of a part of one, or None if it stores none."""
    if not has_lines(run):
        return None
    pieces = [piece for piece, _ in parts_of(run)] if run.place(DRIVERS).is_dir() else [run]
    try:
        table = pl.concat(pl.read_parquet(piece.place(DRIVERS), glob=False) for piece in pieces)
        return {line.name: line.to_numpy().reshape(len(nodes_of(run)), -1) for line in table}
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{run.place(DRIVERS)} is damaged ({error}). Restore it.") from None


def write_sums(run: Run) -> None:
    """Add a sharded run's lines up by cell, so that a group's drivers need no shard."""
    sums, totals = SumsOfRun(run.path), dict[str, Floats]()
    matrix = summing_matrix(sums.cells).astype(np.float64).tocsc()
    for shard, span in parts_of(run):
        for line in pl.read_parquet(shard.place(DRIVERS), glob=False):
            values = line.to_numpy().reshape(-1, sums.panel.horizon)
            totals[line.name] = totals.get(line.name, 0) + matrix[:, span] @ values
    write_lines(totals, sums.place(DRIVERS))


def node_drivers(run: Run, node: int) -> pl.DataFrame:
    """Return the `driver_table` of one node of a run, or of a part of one."""
    shape, lines = nodes_of(run), read_lines(run)
    model = forecast_table.read(run.model_forecast_path, shape, node).mean[0]
    plan = forecast_table.read(run.forecast_path(), shape, node).mean[0]
    is_overridden = run.model_forecast_path != run.forecast_path()
    return driver_table(shape, node, lines, model, plan if is_overridden else None)

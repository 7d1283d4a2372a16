"""Sharded sales summed over their items. A cell is the finest such sum, as of a department in a
store.

The panel of cells keeps their levels and columns, with null for what it sums over. So its
groups are theirs, under the same numbers and names.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse

from m5lgb.data.aggregate import SHARE_OPEN, basket_cost, basket_of
from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import Hierarchy, Level, rows_among
from m5lgb.data.panel import NEVER, Panel
from m5lgb.data.weights import recent_revenue

Totals = dict[str, np.ndarray]  # by name, with a row for each cell. Those of shards add up.


def cell_keys(panel: Panel) -> Level:
    """Return the level that tells the store and every group, or else all of their columns."""
    groups = [panel.levels[number - 1] for number in panel.choose_levels("groups")]
    store = [name for name in [panel.roles.get("store")] if name and len(panel.keys) > 1]
    every = tuple(dict.fromkeys([*store, *(name for level in groups for name in level)]))

    def count(level: Level) -> int:
        return panel.series.n_unique(list(level)) if level else 1

    return next((level for level in reversed(groups) if count(level) == count(every)), every)


def cells_of(panel: Panel) -> pl.DataFrame:
    return Hierarchy(panel.series, (cell_keys(panel), panel.keys)).level_nodes(1).drop("level")


def cell_index(cells: pl.DataFrame, series: pl.DataFrame) -> Ints:
    return rows_among(series, cells, [column.name for column in cells if not column.has_nulls()])


def cell_matrix(cells: pl.DataFrame, series: pl.DataFrame) -> sparse.csr_array:
    """Return the [cells, series] matrix that sums some of the series by cell."""
    places = (cell_index(cells, series), np.arange(series.height))
    return sparse.csr_array(
        (np.ones(series.height, np.float32), places), (cells.height, series.height)
    )


def totals(history: Panel, cells: pl.DataFrame) -> Totals:
    """Return a shard's share of what `summed` needs."""
    matrix, basket = cell_matrix(cells, history.series), basket_of(history)
    spans, listed = list(chunks(len(history), 512)), np.full(cells.height, NEVER)
    np.minimum.at(listed, cell_index(cells, history.series), history.listed)
    sums = {
        "series": matrix.sum(axis=1)[:, None],
        "sales": matrix @ np.concatenate([history.filled(rows) for rows in spans]),
        "unknown": matrix @ np.isnan(history.sales).astype(np.float32),
        "exposure": exposure(history, matrix),
        "revenue": matrix @ recent_revenue(history),
        "basket": (matrix @ basket)[:, None],
        "listed": listed,
    }
    if history.prices is not None:
        cost, sums["priced basket"] = basket_cost(history.prices, basket, matrix)
        sums["cost"] = cost[:, history.prices.columns]
    if history.closed is not None:
        sums["closed basket"] = _summed_grid(history.closed, sparse.csr_array(matrix * basket))
    return sums | {name: _summed_grid(grid, matrix) for name, grid in _columns(history)}


def added(shares: Iterable[Totals]) -> Totals:
    total: Totals = {}
    for share in shares:
        for name, values in share.items():
            add = np.minimum if name == "listed" else np.add
            total[name] = add(total[name], values) if name in total else values
        del share  # before the next is made, since each is as large as the total
    return total


def summed(total: Totals, cells: pl.DataFrame, like: Panel) -> Panel:
    """Return the cells as series. `like` is any shard, cut at the same origin."""

    def means(kind: str, names: Iterable[str]) -> dict[str, Grid]:
        return {name: Grid.from_values(total[f"{kind} {name}"] / total["series"]) for name in names}

    closed = total.get("closed basket", np.zeros(1)) / total["basket"]
    shut = closed > 1 - 1e-5
    partly = (
        {SHARE_OPEN: Grid.from_values(np.where(shut, 1, 1 - closed))} if closed[~shut].any() else {}
    )
    return replace(
        like,
        series=cells,
        complete_levels="groups",
        successors=(),
        sales=np.where(total["unknown"] < total["series"], total["sales"], np.float32(np.nan)),
        listed=total["listed"],
        prices=like.prices
        and Grid.from_values(divide(total["cost"], total["priced basket"], np.nan)),
        closed=like.closed and Grid.from_values(1.0 * shut),
        known=means("known", like.known) | partly,
        past=means("past", like.past),
    )


def beyond_sums(total: Totals) -> Totals:
    """Return the totals without the large ones that only `summed` needs."""
    spent = ("sales", "unknown", "cost", "closed", "known", "past")
    return {name: values for name, values in total.items() if name.split()[0] not in spent}


def exposure(history: Panel, matrix: sparse.csr_array) -> Floats:
    """Return the usual sales of each cell's series that had begun to sell, period by period."""
    places, shape = (np.arange(len(history)), history.starts), (len(history), history.periods + 1)
    launches = sparse.csr_array((history.mean_demand.astype(np.float32), places), shape)
    return np.asarray((matrix @ launches).toarray()[:, :-1].cumsum(axis=1))


def _columns(history: Panel) -> Iterator[tuple[str, Grid]]:
    for kind, grids in (("known", history.known), ("past", history.past)):
        yield from ((f"{kind} {name}", grid) for name, grid in grids.items())


def _summed_grid(grid: Grid, matrix: sparse.csr_array) -> Floats:
    count = len(grid.rows)
    rows = sparse.csr_array(
        (np.ones(count, np.float32), (np.arange(count), grid.rows)), (count, len(grid.values))
    )
    return np.asarray((matrix @ rows) @ np.nan_to_num(grid.values)[:, grid.columns])

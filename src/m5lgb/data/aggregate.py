"""The nodes of some levels as a panel of their own, so that any forecaster can model them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse

from m5lgb.data.arrays import Floats, carry_forward, chunks, divide
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel

SHARE_OPEN = "share open"  # a known column of sums of which only some series close


def node_sales(panel: Panel, levels: Sequence[int]) -> Floats:
    """Return sales summed to the nodes of some levels.

    An unknown value counts as its series' usual sales, so that it makes no dip in the sum.
    A node is unknown only when all of its series are.
    """
    to_nodes, to_cells = panel.hierarchy.through_cells(levels)
    if not panel.has_gaps:
        return np.asarray(to_nodes @ (to_cells @ panel.sales))
    filled = np.concatenate([panel.filled(rows) for rows in chunks(len(panel))])
    observed = to_nodes.astype(bool) @ (to_cells.astype(bool) @ ~np.isnan(panel.sales))
    return np.where(observed, to_nodes @ (to_cells @ filled), np.float32(np.nan))


def at_levels(panel: Panel, levels: Sequence[int], sizes: Floats | None = None) -> Panel:
    """Return a flat panel whose series are the nodes of `levels`, with `level` as an attribute.

    If its own series are sums, `sizes` says of how many series each.
    """
    if tuple(levels) == (len(panel.levels),):
        return panel.derived("series alone", lambda: replace(panel, levels=(panel.keys,)))
    return panel.derived(("sums", *levels), lambda: _flatten(panel, levels, sizes))


def with_share_open(sums: Panel) -> Panel:
    """Return the sums with a share that is open, which a model of other periods may need."""
    always = Grid.constant(1, len(sums), len(sums.dates))
    return replace(sums, known={SHARE_OPEN: always, **sums.known})


def _flatten(panel: Panel, levels: Sequence[int], sizes: Floats | None) -> Panel:
    matrix = _matrix(panel, levels)
    nodes = panel.hierarchy.nodes[panel.hierarchy.positions(levels)]
    counts = matrix if sizes is None else sparse.csr_array(matrix * sizes)
    known = {name: _average(grid, counts) for name, grid in panel.known.items()}
    basket = basket_of(panel)
    closed = panel.closed and _average(
        _share_closed(panel, panel.closed), sparse.csr_array(matrix * basket)
    )
    if closed is not None:
        whole = closed.values > 1 - 1e-5
        if closed.values[~whole].any():
            known[SHARE_OPEN] = replace(closed, values=np.where(whole, 1, 1 - closed.values))
        closed = replace(closed, values=whole.astype(np.float32))
    return replace(
        panel,
        series=nodes.with_columns(pl.col("level").cast(pl.String)),
        levels=(("level", *panel.series.columns),),
        sales=node_sales(panel, levels),
        listed=np.minimum.reduceat(panel.listed[matrix.indices], matrix.indptr[:-1]),
        prices=panel.prices and _basket_price(panel.prices, basket, matrix),
        known=known,
        closed=closed,
        complete_levels="all",
        past={name: _average(grid, counts) for name, grid in panel.past.items()},
    )


def _share_closed(panel: Panel, closed: Grid) -> Grid:
    """Return the share of each series that is closed. Sums may be closed in part."""
    if SHARE_OPEN not in panel.known:
        return closed
    return Grid.from_values(1 - (1 - closed.dense()) * panel.known[SHARE_OPEN].dense())


def _matrix(panel: Panel, levels: Sequence[int]) -> sparse.csr_array:
    return panel.hierarchy.matrix[panel.hierarchy.positions(levels)]


def _average(grid: Grid, matrix: sparse.csr_array) -> Grid:
    """Return the mean over each node's series. Nodes with the same mix of rows share a row."""
    count = len(grid.rows)
    mix = matrix @ sparse.csr_array((np.ones(count), (np.arange(count), grid.rows)))
    mix = sparse.diags_array(1 / mix.sum(axis=1)) @ mix
    rows = np.arange(mix.shape[0])
    if len(grid.values) <= 64:
        mix, rows = np.unique(mix.toarray().round(12), axis=0, return_inverse=True)
    return Grid((mix @ np.nan_to_num(grid.values)).astype(np.float32), rows, grid.columns)


def basket_of(panel: Panel) -> Floats:
    """Return each series' units in the last quarter, and a little for those that sold none."""
    recent = panel.sales[:, -panel.frequency.periods(91) :]
    return np.asarray(np.nansum(recent, axis=1) + np.float32(1e-3))


def basket_cost(prices: Grid, basket: Floats, matrix: sparse.csr_array) -> tuple[Floats, Floats]:
    """Return what each node's basket costs in each of the grid's columns, and its units."""
    carried = carry_forward(prices.values)
    first = np.take_along_axis(carried, (~np.isnan(carried)).argmax(axis=1)[:, None], axis=1)
    np.copyto(carried, np.nan_to_num(first), where=np.isnan(carried))
    basket = basket * ~np.isnan(first[prices.rows, 0])
    return matrix @ (carried[prices.rows] * basket[:, None]), (matrix @ basket)[:, None]


def _basket_price(prices: Grid, basket: Floats, matrix: sparse.csr_array) -> Grid:
    """Return the unit price of what each node sold last quarter: an index free of mix effects."""
    index = divide(*basket_cost(prices, basket, matrix), np.nan).astype(np.float32)
    return Grid(index, np.arange(len(index)), prices.columns)

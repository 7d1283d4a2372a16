"""Series that join a panel before their first sale."""

from dataclasses import replace

import numpy as np
import polars as pl

from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel

_UNKNOWN = "(unknown)"


def with_unsold_series(panel: Panel, series: pl.DataFrame) -> Panel:
    """Return the panel with the series that it lacks at its end, on offer from the next period.

    They have no price. An attribute that they lack is unknown, unless one of their keys settles it.
    """
    keys = list(panel.keys)
    added = series.select(name for name in panel.series.columns if name in series.columns)
    added = added.cast(pl.String).unique(keys, keep="first", maintain_order=True)
    added = added.join(panel.series, keys, "anti", maintain_order="left")
    if added.is_empty():
        return panel
    listing = _with_settled_attributes(pl.concat([panel.series, added], how="diagonal"), keys)
    return replace(
        panel,
        series=listing,
        sales=np.pad(panel.sales, ((0, added.height), (0, 0))),
        listed=np.pad(panel.listed, (0, added.height), constant_values=panel.periods),
        prices=panel.prices and _lengthened(panel.prices, added.height, np.nan),
        known={name: _shared(grid, listing) for name, grid in panel.known.items()},
        closed=panel.closed and _shared(panel.closed, listing),
        past={name: _shared(grid, listing) for name, grid in panel.past.items()},
    )


def _with_settled_attributes(listing: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    for name in (name for name in listing.columns if name not in keys):
        value = pl.col(name)
        for key in keys:
            if listing.select((value.drop_nulls().n_unique().over(key) <= 1).all()).item():
                listing = listing.with_columns(value.fill_null(value.max().over(key)))
    return listing.fill_null(_UNKNOWN)


def _lengthened(grid: Grid, count: int, value: float) -> Grid:
    values = np.pad(grid.values, ((0, 1), (0, 0)), constant_values=value)
    rows = np.pad(grid.rows, (0, count), constant_values=len(grid.values))
    return replace(grid, values=values, rows=rows)


def _shared(grid: Grid, listing: pl.DataFrame) -> Grid:
    """Return the grid with new series, which get what all series or a whole store share, or 0."""
    count = len(grid.rows)
    longer = _lengthened(grid, listing.height - count, 0)
    for names in ([], *([name] for name in listing.columns)):
        groups = group_index(listing, names)
        leaders = np.unique(groups, return_index=True)[1][groups]
        is_shared = len(np.unique(groups[:count])) < count
        if is_shared and grid.is_alike_within(group_index(listing[:count], names)):
            return replace(longer, rows=longer.rows[leaders]).take(slice(None))
    return longer

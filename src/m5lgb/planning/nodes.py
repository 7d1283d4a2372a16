"""Nodes as a planner names them, finds them in other data, and sees their sales."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError, unknown

TOTAL = "Total"


def labels(panel: Panel) -> pl.Series:
    """Return each node's keys with their names, as in "store 17, item bread"."""

    def of_level(level: int) -> pl.Series:
        nodes = panel.hierarchy.nodes[panel.hierarchy.span(level)]
        parts = [
            pl.lit(f"{_spoken(key)} ") + pl.nth(nodes.columns.index(key))
            for key in panel.levels[level - 1]
        ]
        return nodes.with_columns(
            pl.concat_str(parts or [pl.lit(TOTAL)], separator=", ").alias("level")
        )["level"]

    return panel.derived(
        "labels", lambda: pl.concat(map(of_level, panel.hierarchy.numbers)).alias("series")
    )


def label(keys: Sequence[str], row: Mapping[str, object]) -> str:
    return ", ".join(f"{_spoken(key)} {row[key]}" for key in keys) or TOTAL


def _spoken(key: str) -> str:
    return key.removesuffix("_id") or key


def series_with(panel: Panel, keys: Mapping[str, object]) -> Bools:
    """Return whether each series has these values in these columns or roles."""
    chosen = np.ones(len(panel), bool)
    for name, value in keys.items():
        if (column := panel.find(name)) is None:
            raise unknown("key", name, panel.series.columns)
        if str(value) not in panel.series[column]:
            raise unknown(f"{name} value", value, panel.series[column].unique())
        chosen &= (panel.series[column] == str(value)).to_numpy()
    return chosen


def find_node(panel: Panel, keys: Mapping[str, object]) -> int:
    """Return the one node that these columns or roles name. No keys name the total."""
    chosen = series_with(panel, keys)
    for level in panel.hierarchy.numbers if chosen.any() else ():
        groups = panel.hierarchy.groups(level)
        if np.array_equal(groups == groups[chosen.argmax()], chosen):
            return int(panel.hierarchy.span(level).start + groups[chosen.argmax()])
    levels = "; ".join(map(panel.hierarchy.name, panel.hierarchy.numbers))
    raise InputError(f"No series or sum is {dict(keys)}. Give the keys of one level: {levels}.")


def positions_in(panel: Panel, other: Panel) -> Ints:
    """Return each node's position among another panel's nodes; -1 if that lacks it."""
    positions = []
    for number, keys in enumerate(panel.levels, 1):
        nodes = panel.hierarchy.nodes[panel.hierarchy.span(number)]
        if keys not in other.levels:
            positions.append(np.full(nodes.height, -1))
            continue
        span = other.hierarchy.span(other.levels.index(keys) + 1)
        places = rows_among(nodes, other.hierarchy.nodes[span], keys)
        positions.append(np.where(places < 0, -1, places + span.start))
    return np.concatenate(positions)


def series_in(panel: Panel, other: Panel) -> Ints:
    """Return each series' row in another panel with the same keys; -1 if that lacks it."""
    return series_rows(panel.series, other)


def series_rows(table: pl.DataFrame, panel: Panel) -> Ints:
    """Return the series that each row of a table names; -1 if the panel lacks it."""
    return rows_among(table, panel.series, panel.keys)


def members(panel: Panel, node: int) -> Ints:
    """Return the series that a node sums."""
    matrix = panel.hierarchy.matrix
    return np.asarray(matrix.indices[matrix.indptr[node] : matrix.indptr[node + 1]])


def sales_of(panel: Panel, node: int, start: int = 0) -> Floats:
    """Return a node's sales from a period on: the sum of what is known, or NaN if nothing is."""
    sales = panel.sales[members(panel, node), start:]
    total = sales.sum(axis=0, dtype=np.float64)
    if (gaps := np.isnan(total)).any():
        known = ~np.isnan(sales[:, gaps])
        total[gaps] = np.where(known.any(axis=0), sales[:, gaps].sum(axis=0, where=known), np.nan)
    return np.asarray(total)

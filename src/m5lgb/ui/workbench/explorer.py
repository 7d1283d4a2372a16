"""Any node of a run, found by its name or from its neighbours."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints
from m5lgb.data.panel import Panel
from m5lgb.data.shards import item_levels
from m5lgb.evaluation.metrics import plain_errors
from m5lgb.inventory.worklist import item_names
from m5lgb.planning.nodes import labels, members
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import ORDERS, Run
from m5lgb.runs.parts import SumsOfRun, parts_of
from m5lgb.ui import words
from m5lgb.ui.report.fans import Fans
from m5lgb.ui.report.planner_sections import driver_chart, driver_note
from m5lgb.ui.tables import Table, number
from m5lgb.ui.workbench.charts import node_chart
from m5lgb.ui.workbench.search import LISTED, having_words, matches, searched_text

Link = dict[str, Any]
_OPEN_SHARDS = 3  # whose sales are held: a planner moves between few items
_YEARS = 2  # of sales that can be zoomed out to
_ORDER = {
    "order": "Order",
    "order_up_to": "Stock up to",
    "on_hand": "In stock",
    "on_order": "On its way",
    "expected_demand": "Demand to cover",
    "safety_stock": "Safety stock",
}


class Explorer:
    """A run's nodes by number. Those of a sharded run are its sums', then each shard's in turn."""

    def __init__(self, run: Run) -> None:
        self.run = run
        shards = list(parts_of(run)) if run.sharded else []
        self._first = SumsOfRun(run.path) if run.sharded else run
        self._parts = [self._first, *(shard for shard, _ in shards)]
        self._spans = [span for _, span in shards]
        shapes = [self._first.panel, *(item_levels(run.outline.take(s)) for s in self._spans)]
        names = item_names(run.outline)
        tables = [_listed(*pair, names) for pair in zip(self._parts, shapes, strict=True)]
        self._starts = np.cumsum([0, *(table.height for table in tables)])
        self._nodes = pl.concat(tables, rechunk=True)
        self._totals = self._nodes["total"].to_numpy()
        # The node of each of the run's series. The cells of a sharded run's sums come before them.
        self._series = self._nodes["is_series"].arg_true().to_numpy()[-len(run.outline) :]
        self._shard = lru_cache(_OPEN_SHARDS)(lambda number: replace(self._parts[number]))
        self._fans = lru_cache(_OPEN_SHARDS)(lambda first: _fans_of(self.locate(first)[0]))

    def has(self, node: int) -> bool:
        return node < self._nodes.height

    def locate(self, node: int) -> tuple[Run, int]:
        """Return the run, or the part of it, that has a node's sales, and its place there."""
        number = self._part_number(node)
        return self._shard(number) if number else self._first, node - int(self._starts[number])

    def _part_number(self, node: int) -> int:
        return int(np.searchsorted(self._starts, node, side="right")) - 1

    def keys_of(self, node: int) -> dict[str, str]:
        part, place = self.locate(node)
        row, known = part.panel.hierarchy.nodes.row(place, named=True), self.run.outline.series
        return {key: row[key] for key in part.panel.levels[row["level"] - 1] if key in known}

    def series_links(self, rows: Ints) -> list[Link]:
        return self._links(self._series[rows])

    def series_matching(self, query: str) -> pl.Series:
        return having_words(self._nodes["text"].gather(self._series), query)

    def search(self, query: str) -> dict[str, Any]:
        count, best = matches(self._nodes["text"], self._totals, query)
        return {"count": count, "nodes": self._links(best)}

    def node(self, node: int) -> dict[str, Any]:
        part, place = self.locate(node)
        panel, series = part.panel, self._fans(node - place).chart_data(place)
        traces, layout = driver_chart(part, place)
        span = words.counted(panel.horizon, panel.frequency.unit)
        facts = [f"Forecast: {words.units(self._totals[node])} units in the next {span}."]
        return {
            "label": series["label"],
            "name": self._nodes["name"][node],
            "facts": facts + _backtest_sentence(series, panel.frequency.unit),
            "chart": node_chart(panel, place, series),
            "drivers": {"traces": traces, "layout": layout, "note": driver_note(part)},
            "order": _order(part, place),
            "parents": self.parents(node),
            "splits": list(self._splits(node)),
        }

    def parents(self, node: int) -> list[Link]:
        """Return the sums that hold a node, the largest first."""
        (part, place), number = self.locate(node), self._part_number(node)
        rows = members(part.panel, place)
        nodes = [node - place + sum_ for sum_ in _sums_holding(part.panel, rows) if sum_ != place]
        if number and isinstance(self._first, SumsOfRun):
            cells = self._first.cells[self._spans[number - 1]][rows]
            nodes = [*_sums_holding(self._first.panel, cells), *nodes]
        return self._links(np.array(nodes, int))

    def _splits(self, node: int) -> Iterator[dict[str, Any]]:
        """Yield the ways in which a node breaks down."""
        part, place = self.locate(node)
        hierarchy, rows = part.panel.hierarchy, members(part.panel, place)
        sizes = np.diff(hierarchy.matrix.indptr)
        for level, keys in zip(hierarchy.numbers, part.panel.levels, strict=True):
            nodes = hierarchy.span(level).start + np.unique(hierarchy.groups(level)[rows])
            if len(nodes) > 1 and sizes[nodes].sum() == len(rows):
                yield self._split(keys, nodes + node - place)
        if isinstance(part, SumsOfRun):
            yield self._split(self.run.outline.keys, self._series[np.isin(part.cells, rows)])

    def _split(self, keys: Sequence[str], nodes: Ints) -> dict[str, Any]:
        largest = nodes[np.argsort(-self._totals[nodes], kind="stable")[:LISTED]]
        name = " and ".join(key.removesuffix("_id") for key in keys)
        return {"name": name, "count": len(nodes), "nodes": self._links(largest)}

    def _links(self, nodes: Ints) -> list[Link]:
        rows = self._nodes.select("label", "name", "total")[nodes].iter_rows()
        return [
            {"node": node, "label": label, "name": name, "detail": words.units(total)}
            for node, (label, name, total) in zip(nodes.tolist(), rows, strict=True)
        ]


def _listed(run: Run, shape: Panel, names: Sequence[str]) -> pl.DataFrame:
    """Return a row for each node, with its forecast over the horizon."""
    hierarchy = shape.hierarchy
    with forecast_table.opened(run.forecast_path()) as table:
        means = table.select("mean").collect()["mean"].to_numpy()
    own = [pl.lit(hierarchy.nodes[name]) for name in names if name in hierarchy.nodes]
    name = pl.concat_str(own, separator=", ", ignore_nulls=True) if own else pl.lit("")
    return pl.DataFrame(
        {
            "label": labels(shape),
            "text": shape.derived("searched text", lambda: searched_text(shape)),
            "total": means.reshape(hierarchy.size, -1).sum(axis=1),
            "is_series": np.arange(hierarchy.size) >= hierarchy.bottom.start,
        }
    ).with_columns(name=name)


def _sums_holding(panel: Panel, rows: Ints) -> Iterator[int]:
    for level in panel.hierarchy.numbers:
        if np.ptp(groups := panel.hierarchy.groups(level)[rows]) == 0:
            yield int(panel.hierarchy.span(level).start + groups[0])


def _fans_of(run: Run) -> Fans:
    return Fans(run, max(_YEARS * run.panel.frequency.year, 6 * run.panel.horizon), alone=True)


def _order(run: Run, node: int) -> dict[str, Any] | None:
    if (orders := run.series_table(ORDERS)) is None:
        return None
    rows = orders[members(run.panel, node)]
    cells = {
        header: words.units(float(rows[name].sum()) if rows[name].count() else None)
        for name, header in _ORDER.items()
    }
    if rows.height == 1:
        row = rows.row(0, named=True)
        is_due = row["order_date"] <= run.panel.last_date
        cells |= {
            "To be placed": "now" if is_due else words.day(row["order_date"]),
            "Arrives": words.day(row["delivery_date"]),
            "Lasts (days)": words.units(row["days_of_cover"]),
            "Chance of no lost sale": number(row["expected_service"], ".1%"),
        }
    return asdict(Table("Order", list(cells), [list(cells.values())]))


def _backtest_sentence(series: dict[str, Any], unit: str) -> list[str]:
    sales = dict(zip(series["dates"], series["sales"], strict=True))
    tests = (test for test in series["earlier"] if test["name"] == "Backtest")
    pairs = [
        (sales.get(day), mean)
        for test in tests
        for day, mean in zip(test["dates"], test["mean"], strict=True)
    ]
    errors = plain_errors(*np.array(pairs, float).reshape(-1, 2).T)
    if errors["wape"] is None:
        return []
    missed = f"{words.units(errors['mae'])} units, or {errors['wape']:.0%}"
    return [f"In backtests, one {unit} was off by {missed}."]

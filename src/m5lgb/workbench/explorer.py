"""Any node of a run, found by its name or from its neighbours."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.evaluation.metrics import plain_errors
from m5lgb.planning.nodes import labels, members
from m5lgb.reporting import words
from m5lgb.reporting.fans import Fans
from m5lgb.reporting.planner_sections import driver_chart, driver_note
from m5lgb.reporting.tables import Table, number
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import ORDERS, Run
from m5lgb.workbench.charts import node_chart
from m5lgb.workbench.search import LISTED, matches, searched_text

_YEARS = 2  # of sales that can be zoomed out to
_ORDER = {
    "order": "Order",
    "on_hand": "In stock",
    "on_order": "On its way",
    "expected_demand": "Demand to cover",
    "safety_stock": "Safety stock",
}


@dataclass(frozen=True, eq=False)
class Explorer:
    run: Run

    @property
    def panel(self) -> Panel:
        return self.run.panel

    def search(self, query: str) -> dict[str, Any]:
        count, best = matches(self._searched, self._totals, query)
        return {"count": count, "nodes": self._links(best)}

    def has(self, node: int) -> bool:
        return node < self.panel.hierarchy.size

    def locate(self, node: int) -> tuple[Panel, int]:
        """The panel that has a node's sales, and its place there."""
        return self.panel, node

    def nodes_of(self, series: Ints) -> Ints:
        return np.asarray(series + self.panel.hierarchy.bottom.start)

    def node(self, node: int) -> dict[str, Any]:
        panel, series = self.panel, self._fans.of(node)
        traces, layout = driver_chart(self.run, node)
        span = words.counted(panel.horizon, panel.frequency.unit)
        facts = [f"Forecast: {words.units(self._totals[node])} units in the next {span}."]
        return {
            "label": series["label"],
            "facts": facts + _backtest_sentence(series, panel.frequency.unit),
            "chart": node_chart(panel, node, series),
            "drivers": {"traces": traces, "layout": layout, "note": driver_note(self.run)},
            "order": self._order(node),
            **self.neighbours(node),
        }

    def _order(self, node: int) -> dict[str, Any] | None:
        if self._orders is None:
            return None
        rows = self._orders[members(self.panel, node)]
        cells = {
            header: words.units(float(rows[name].sum()) if rows[name].count() else None)
            for name, header in _ORDER.items()
        }
        if rows.height == 1:
            row = rows.row(0, named=True)
            cells |= {
                "Order on": words.day(row["order_date"]),
                "Arrives": words.day(row["delivery_date"]),
                "Lasts (days)": words.units(row["days_of_cover"]),
                "Chance of no lost sale": number(row["expected_service"], ".1%"),
            }
        return asdict(Table("Order", list(cells), [list(cells.values())]))

    def neighbours(self, node: int) -> dict[str, Any]:
        """The sums that hold a node, and the ways in which it breaks down."""
        hierarchy, rows = self.panel.hierarchy, members(self.panel, node)
        sizes, parents, splits = np.diff(hierarchy.matrix.indptr), [], []
        for level in hierarchy.numbers:
            nodes = hierarchy.span(level).start + np.unique(hierarchy.groups(level)[rows])
            if len(nodes) == 1 and nodes[0] != node:
                parents.append(nodes[0])
            elif len(nodes) > 1 and sizes[nodes].sum() == len(rows):
                largest = nodes[np.argsort(-self._totals[nodes], kind="stable")[:LISTED]]
                splits.append(
                    {
                        "name": " and ".join(
                            k.removesuffix("_id") for k in self.panel.levels[level - 1]
                        ),
                        "count": len(nodes),
                        "nodes": self._links(largest),
                    }
                )
        return {"parents": self._links(np.array(parents, int)), "splits": splits}

    def _links(self, nodes: Ints) -> list[dict[str, Any]]:
        return links(nodes, labels(self.panel), self._totals)

    @cached_property
    def _fans(self) -> Fans:
        shown = max(_YEARS * self.panel.frequency.year, 6 * self.panel.horizon)
        return Fans(self.run, shown, alone=True)

    @cached_property
    def _totals(self) -> Floats:
        return totals_of(self.run, self.panel)

    @cached_property
    def _searched(self) -> pl.Series:
        return searched_text(self.panel)

    @cached_property
    def _orders(self) -> pl.DataFrame | None:
        return self.run.series_table(ORDERS)


def totals_of(run: Run, outline: Panel) -> Floats:
    """Each node's forecast over the horizon."""
    with forecast_table.undamaged(path := run.forecast_path()):
        means = forecast_table.scan(path).select("mean").collect()["mean"].to_numpy()
        return np.asarray(means.reshape(outline.hierarchy.size, -1).sum(axis=1))


def links(nodes: Ints, names: pl.Series, totals: Floats) -> list[dict[str, Any]]:
    return [
        {"node": node, "label": names[node], "detail": words.units(totals[node])}
        for node in nodes.tolist()
    ]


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

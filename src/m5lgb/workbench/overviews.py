"""The pages about a whole run: what needs attention, the orders, and the track record."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.inventory.orders import with_buyers
from m5lgb.inventory.worklist import worklist
from m5lgb.planning import attention
from m5lgb.planning.nodes import label, series_rows
from m5lgb.reporting import words
from m5lgb.runs.folder import EXCEPTIONS, ORDERS, Run
from m5lgb.runs.plan.plan import State
from m5lgb.runs.reviewing import for_the_record
from m5lgb.workbench.grid import Finder

_CONCERNS, _ORDERS = 100, 200  # rows on a page
_KINDS = {
    attention.RUNS_OUT: "Runs out",
    attention.EXCESS: "Too much stock",
    attention.SURPRISE: "Surprise",
}
_LIMITS = {
    "horizon": "reaches past the forecast",
    "spend_limit": "cut by the spend limit",
    "supplier_minimum": "supplier's minimum",
    "max_stock": "no more room",
    "shelf_life": "shelf life",
    "minimum_order": "minimum order",
    "buyer": "set by hand",
}


def reviewed_run(run: Run) -> Run | None:
    """This run, or the one of the same sales that it was edited from, if that has a review."""
    step: Run | None = run
    while step and step.manifest["data"]["summary"] == run.manifest["data"]["summary"]:
        if (step.path / "review.json").is_file():
            return step
        step = step.source
    return None


def concerns_of(run: Run) -> pl.DataFrame:
    reviewed = reviewed_run(run)
    return attention.concerns(
        run.outline.keys, run.table(ORDERS), reviewed.table(EXCEPTIONS) if reviewed else None
    )


def attention_page(run: Run, finder: Finder, concerns: pl.DataFrame, kind: str) -> dict[str, Any]:
    outline, reviewed = run.outline, reviewed_run(run)
    review = reviewed.document("review.json") if reviewed else None
    sums = concerns.group_by(attention.KIND).agg(count=pl.len(), stake=pl.sum(attention.STAKE))
    by_kind = {name: (count, stake) for name, count, stake in sums.iter_rows()}
    shown = (concerns.filter(pl.col(attention.KIND) == kind) if kind else concerns).head(_CONCERNS)
    return {
        "review": [*words.review_in_brief(review), *[review["advice"]] * review["retrain"]]
        if review
        else [],
        "has_orders": (run.path / "stock.json").is_file(),
        "stake": "Money at stake" if outline.prices else "Units at stake",
        "kinds": [
            {"kind": name, "title": title, "count": by_kind[name][0], "stake": by_kind[name][1]}
            for name, title in _KINDS.items()
            if name in by_kind
        ],
        "rows": [
            link
            | {
                "title": _KINDS[row[attention.KIND]],
                "detail": words.concern_detail(row),
                "stake": row[attention.STAKE],
            }
            for link, row in zip(
                _links(shown, outline, finder), shown.iter_rows(named=True), strict=True
            )
        ],
    }


def _links(table: pl.DataFrame, outline: Panel, finder: Finder) -> Iterator[dict[str, Any]]:
    """A series that began after the forecast has no node."""
    rows = series_rows(table, outline) if table.height else np.zeros(0, int)
    nodes = finder.nodes_of(rows).tolist()
    for row, node, keys in zip(rows.tolist(), nodes, table.iter_rows(named=True), strict=True):
        yield {"row": row, "node": node if row >= 0 else None, "label": label(outline.keys, keys)}


def buyers_orders(outline: Panel, typed: Mapping[int, float]) -> pl.DataFrame:
    keys = outline.series.select(outline.keys)[pl.Series(list(typed), dtype=pl.UInt32)]
    return keys.with_columns(order=pl.Series(list(typed.values()), dtype=pl.Float64))


def filter_columns(orders: pl.DataFrame, outline: Panel) -> dict[str, str]:
    store = outline.roles.get("store")
    columns = {"Supplier": "supplier", "Store": store or "", "Class": "abc_class"}
    return {
        title: name
        for title, name in columns.items()
        if name in orders.columns and orders[name].count()
    }


def chosen_orders(
    orders: pl.DataFrame, outline: Panel, filters: Mapping[str, str], typed: Mapping[int, float]
) -> pl.DataFrame:
    columns = filter_columns(orders, outline)
    table = with_buyers(orders, buyers_orders(outline, typed)) if typed else orders
    return table.filter(
        True, *(pl.col(columns[t]) == v for t, v in filters.items() if v and t in columns)
    )


def orders_page(
    orders: pl.DataFrame, chosen: pl.DataFrame, outline: Panel, finder: Finder
) -> dict[str, Any]:
    listed = worklist(chosen, outline)
    shown = listed.head(_ORDERS).with_columns(pl.col(pl.Date).cast(pl.String))
    columns = filter_columns(orders, outline)
    return {
        "filters": {
            title: orders[name].drop_nulls().unique().sort().to_list()
            for title, name in columns.items()
        },
        "count": listed.height,
        "units": chosen["order"].sum(),
        "value": chosen["order_value"].sum() if orders["order_value"].count() else None,
        "rows": [
            row | link | {"limit": _LIMITS.get(row["limited_by"], "")}
            for link, row in zip(
                _links(shown, outline, finder), shown.iter_rows(named=True), strict=True
            )
        ],
    }


def order_sheet(chosen: pl.DataFrame, outline: Panel) -> pl.DataFrame:
    names = dict.fromkeys(
        ["supplier", *outline.keys, "order", "order_date", "delivery_date", "pack_size"]
    )
    sheet = chosen.filter(pl.col("order") > 0).select(list(names))
    return sheet.with_columns(synthetic=True) if outline.source.synthetic else sheet


def track_record(state: State) -> list[dict[str, Any]]:
    """The reviews of the runs before, and this one's own if it has been reviewed."""
    run, reviews = state.run, state.plan.reviews(state.week)
    latest = run.document("review.json") or {}
    if "forecasts" in latest and latest["first_date"] > str(run.outline.last_date):
        reviews.append(for_the_record(latest))
    return reviews

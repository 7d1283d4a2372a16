"""The orders as a buyer filters, changes and downloads them."""

from typing import Any, Literal

import polars as pl
from pydantic import NonNegativeInt

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.orders import BUYER, with_typed
from m5lgb.inventory.worklist import item_names, worklist
from m5lgb.runs.ordering import typed_by_row
from m5lgb.settings import Settings
from m5lgb.ui.workbench.desk import DraftError, OpenWeek
from m5lgb.ui.workbench.drafts import Draft, Merged
from m5lgb.ui.workbench.overviews import links, paged, why_no_orders

_ROWS = 200  # on a page
_LIMITS = {
    "horizon": "reaches past the forecast",
    "spend_limit": "cut by the spend limit",
    "supplier_minimum": "supplier's minimum",
    "max_stock": "no more room",
    "shelf_life": "shelf life",
    "minimum_order": "minimum order",
    BUYER: "set by hand",
}
_IS_TYPED = pl.col("limited_by").eq_missing(BUYER)


class Choice(Settings):
    """Which lines are asked for. An empty supplier, store or class asks for those with none."""

    supplier: str | None = None
    store: str | None = None
    abc_class: str | None = None
    find: str = ""
    lines: Literal["worklist", "all", "typed"] = "worklist"
    page: NonNegativeInt = 0


def page(opened: OpenWeek, draft: Draft, choice: Choice) -> dict[str, Any]:
    if (orders := opened.orders) is None:
        return {"rows": None, "advice": why_no_orders(opened.run)}
    outline, keys = opened.run.outline, list(opened.run.outline.keys)
    chosen = _chosen(opened, _with_typed(orders, outline, opened.merged(draft)), choice)
    listed = chosen
    # A search is for a line to type in, so it also finds those that need no order.
    if choice.lines == "worklist" and not choice.find:
        listed = worklist(chosen, outline).select(keys).join(chosen, keys, maintain_order="left")
    shown, paging = paged(listed, choice.page, _ROWS)
    rows = shown.with_columns(pl.col(pl.Date).cast(pl.String)).iter_rows(named=True)
    saved, misfits = typed_by_row(opened.decisions.typed_orders, outline), opened.misfits
    return paging | {
        "filters": {
            name: orders[column].fill_null("").unique().sort().to_list()
            for name, column in _filter_columns(opened, orders).items()
        },
        "units": chosen["order"].sum(),
        "value": chosen["order_value"].sum() if orders["order_value"].count() else None,
        "shares_money": _shares_money(opened),
        "unknown": (~chosen["stock_known"]).sum(),
        "rows": [
            row
            | link
            | {
                "keys": {key: row[key] for key in keys},
                "limit": misfits.get(link["row"]) or _LIMITS.get(row["limited_by"], ""),
                "typed": saved.get(link["row"]),
            }
            for link, row in zip(links(shown, opened), rows, strict=True)
        ],
    }


def sheet(opened: OpenWeek, draft: Draft, choice: Choice) -> pl.DataFrame:
    """Return the lines to order as a supplier gets them, with the draft's quantities."""
    outline, merged = opened.run.outline, opened.merged(draft)
    if merged.problems:
        raise DraftError(merged.problems)
    is_handed_back = opened.decisions.typed_orders.keys() - merged.typed_orders.keys()
    moves_orders = draft.edits or is_handed_back or (draft.orders and _shares_money(opened))
    if opened.orders is None or opened.is_pending or moves_orders:
        raise InputError("The orders do not show your changes yet. Save, and download them then.")
    keys, names = list(outline.keys), item_names(outline, opened.orders.columns)
    table = _with_typed(opened.orders, outline, merged).hstack(outline.series.select(names))
    columns = ["supplier", *keys, *names, "order", "order_date", "delivery_date", "pack_size"]
    lines = _chosen(opened, table, choice).filter(pl.col("order") > 0)
    lines = lines.select(list(dict.fromkeys(columns)))
    return lines.with_columns(synthetic=True) if outline.source.synthetic else lines


def _shares_money(opened: OpenWeek) -> bool:
    """Return whether a typed quantity leaves more or less money for the other lines."""
    settings = opened.decisions.ordering
    return settings is not None and settings.spend_limit is not None


def _with_typed(orders: pl.DataFrame, outline: Panel, merged: Merged) -> pl.DataFrame:
    """Return the orders with those typed. One handed back to the model is empty until saved."""
    orders = orders.with_columns(pl.when(~_IS_TYPED).then(pl.col("order", "order_value")))
    return with_typed(orders, typed_by_row(merged.typed_orders, outline))


def _filter_columns(opened: OpenWeek, orders: pl.DataFrame) -> dict[str, str]:
    store = opened.run.outline.roles.get("store", "")
    columns = {"supplier": "supplier", "store": store, "abc_class": "abc_class"}
    return {name: it for name, it in columns.items() if it in orders and orders[it].count()}


def _chosen(opened: OpenWeek, orders: pl.DataFrame, choice: Choice) -> pl.DataFrame:
    conditions = [
        pl.col(column).fill_null("") == value
        for name, column in _filter_columns(opened, orders).items()
        if (value := getattr(choice, name)) is not None
    ]
    if choice.find:
        conditions.append(pl.lit(opened.explorer.series_matching(choice.find)))
    return orders.filter(_IS_TYPED if choice.lines == "typed" else True, *conditions)

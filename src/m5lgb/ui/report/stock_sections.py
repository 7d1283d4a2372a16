"""What a report says of the orders, and of their simulation."""

import polars as pl

from m5lgb.inventory.worklist import worklist
from m5lgb.planning.nodes import label
from m5lgb.runs.folder import ORDERS, Run
from m5lgb.ui import tables, words
from m5lgb.ui.report.page import BLUE, GREY, ORANGE, Chart, Section, line
from m5lgb.ui.tables import Table, number

_MOST_URGENT = 20


def urgent_orders(run: Run) -> Section | None:
    orders = run.table(ORDERS)
    if orders is None:
        return None
    work = worklist(orders, run.outline)
    rows = [
        [
            label(run.outline.keys, row),
            str(row["stockout_date"] or "-"),
            "not given" if row["stock_known"] is False else words.units(row["on_hand"]),
            words.units(row["order"]),
            str(row["delivery_date"]),
            number(row["expected_service"], ".0%"),
            words.units(row["value_at_risk"]),
            (row["limited_by"] or "").replace("_", " "),
        ]
        for row in work.head(_MOST_URGENT).iter_rows(named=True)
    ]
    header = ["", "Runs out", "On hand", "Order", "Arrives", "Service", "At risk", "Limited by"]
    title = f"Most urgent ({len(rows)} of {work.height:,}, all in orders.xlsx)"
    listed = [Table(title, header, rows)] if rows else []
    return Section("Orders", words.order_sentences(orders), tables=listed)


def stock_section(run: Run) -> Section | None:
    stock = run.document("stock.json")
    if not stock or not stock["simulation"]:
        return None
    table, policy = pl.DataFrame(stock["simulation"]).drop_nulls("target"), stock["settings"]
    overall, percent = table.filter(pl.col("class") == "all"), {"tickformat": ".0%"}
    names = {
        "holding_cost": ("Holding", GREY),
        "lost_sales_cost": ("Lost sales", ORANGE),
        "total_cost": ("Total", BLUE),
    }
    costs = [
        line(overall["service"].to_list(), overall[c].to_list(), *style)
        for c, style in names.items()
    ]
    costs[-1]["line"]["dash"] = "dot"  # it often lies on one of its parts
    classes = table.group_by("class", maintain_order=True)
    service = [line(t["target"].to_list(), t["service"].to_list(), name) for (name,), t in classes]
    service.append(
        line(overall["target"].to_list(), overall["target"].to_list(), "on target", GREY)
    )
    charts = [
        Chart("Cost against realised service", costs, {"xaxis": percent}),
        Chart("Realised against target service", service, {"xaxis": percent, "yaxis": percent}),
    ]
    text = (
        f"Ordering from the backtests' forecasts, with a lead time of {policy['lead_time']} and a "
        f"review period of {policy['review_period']} ({run.panel.frequency.unit}s) where a series "
        "has none of its own. Service is the share of delivery cycles with no lost sale. Slow "
        "sellers exceed their target, since stock is whole units, and their orders state that."
    )
    return Section(
        "Service and cost",
        [text, *words.sample_sentences(stock["simulation"])],
        charts,
        [tables.stock_table(stock["simulation"])],
        folded=True,
    )

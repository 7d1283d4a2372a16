"""The orders as a buyer works through them, and as each supplier gets them."""

from collections.abc import Iterator, Sequence

import polars as pl

from m5lgb.data.panel import Panel

_FOR_THE_BUYER = (
    *("supplier", "stockout_date", "value_at_risk", "order", "order_value", "order_date"),
    *("delivery_date", "on_hand", "on_order", "stock_known", "expected_service", "limited_by"),
    *("order_up_to", "abc_class"),
)


def worklist(orders: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """Return the series to order, and those that run out or were held back all the same.

    First comes what runs out soonest, and on one day what has the most value at risk.
    """
    runs_out = pl.col("stockout_date") < pl.col("delivery_date")
    rows = orders.filter((pl.col("order") > 0) | pl.col("limited_by").is_not_null() | runs_out)
    rows = rows.sort(
        "stockout_date",
        "value_at_risk",
        descending=[False, True],
        nulls_last=True,
        maintain_order=True,
    )
    return rows.select(list(dict.fromkeys([*panel.keys, *_FOR_THE_BUYER])))


def supplier_orders(
    orders: pl.DataFrame, panel: Panel, priced: pl.Series
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield what each supplier is asked for, with none of the shop's own figures.

    Only the series that are `priced` by the buyer show a value: the others' is a selling price.
    """
    lines = orders.with_columns(pl.when(priced).then(pl.col("unit_value", "order_value")))
    lines = lines.filter(pl.col("order") > 0).sort(
        "supplier", "order_date", *panel.keys, nulls_last=True
    )
    if not orders["supplier"].count():
        return
    labels = [*panel.keys, *item_names(panel, orders.columns)]
    lines = lines.join(panel.series.select(labels), list(panel.keys), maintain_order="left")
    names = dict.fromkeys(["supplier", "order_date", "delivery_date", *labels, "order"])
    packs = (pl.col("order") / pl.col("pack_size")).round(2).alias("packs")
    for (supplier,), rows in lines.group_by("supplier", maintain_order=True):
        sheet = rows.select(*names, "pack_size", packs, "unit_value", "order_value")
        yield supplier or "No supplier", sheet.select(column for column in sheet if column.count())


def item_names(panel: Panel, taken: Sequence[str] = ()) -> list[str]:
    """Return the attributes that differ for every item, such as its description."""
    series, item = panel.series, panel.roles.get("item", panel.keys[-1])
    items, others = (
        series[item].n_unique(),
        (n for n in series.columns if n not in (*taken, *panel.keys)),
    )
    return [n for n in others if series[n].n_unique() == series.n_unique([n, item]) == items]

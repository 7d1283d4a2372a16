"""What needs a planner's attention, by the money at stake."""

from collections.abc import Sequence

import polars as pl

from m5lgb.inventory.orders import BUYER

RUNS_OUT, SMALL_ORDER, EXCESS, SURPRISE = "runs out", "small order", "excess", "surprise"
KIND, STAKE = "__kind__", "__stake__"
_EXCESS_COVERS = 2  # times a generous demand until the next order's delivery
_EVEN_ODDS = 0.5  # the service under which an order is too small, where it has no target
_HOLDING = 0.25 / 4  # of its value: what spare stock costs in a quarter, at 25% a year


def concerns(
    keys: Sequence[str],
    orders: pl.DataFrame | None,
    exceptions: pl.DataFrame | None,
    *,
    priced: bool,
) -> pl.DataFrame:
    """Return the rows of both tables that matter, each with its kind and stake, the largest first.

    The stake is in money if `is_in_money`, and otherwise in units. Spare units are ranked by the
    cost of holding them either way.
    """
    tables = [
        pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | {KIND: pl.String, STAKE: pl.Float64})
    ]
    value, in_money = pl.col("unit_value"), is_in_money(orders, priced=priced)
    if exceptions is not None:
        stake = pl.col("at_stake")
        if orders is not None and in_money and not priced:  # the review knew only units
            values = orders.select(*keys, value)
            exceptions = exceptions.join(values, list(keys), "left", maintain_order="left")
            stake *= value
        tables.append(exceptions.with_columns(_marked(SURPRISE, stake)))
    if orders is not None:
        known = orders.filter("stock_known")
        short = known.filter(pl.col("stockout_date") < pl.col("delivery_date"))
        tables.append(
            short.with_columns(_marked(RUNS_OUT, pl.col("shortage_before_delivery") * value))
        )
        is_small = pl.col("expected_service") < pl.col("service_level").fill_null(_EVEN_ODDS)
        small = known.filter(is_small, limited_by=BUYER)
        tables.append(small.with_columns(_marked(SMALL_ORDER, pl.col("expected_shortage") * value)))
        needed = pl.col("expected_demand") + (pl.col("expected_demand").sqrt() * 2)
        spare = pl.col("on_hand") + pl.col("on_order") - pl.col("reserved") - needed
        full = known.filter(pl.col("order") == 0, spare > (_EXCESS_COVERS - 1) * needed)
        tables.append(full.with_columns(_marked(EXCESS, _HOLDING * spare * value)))
    table = pl.concat(tables, how="diagonal_relaxed")
    table = table.sort(STAKE, descending=True, nulls_last=True, maintain_order=True)
    units = pl.when(pl.col(KIND) == EXCESS).then(pl.col(STAKE) / _HOLDING).otherwise(STAKE)
    return table if in_money else table.with_columns(units)


def is_in_money(orders: pl.DataFrame | None, *, priced: bool) -> bool:
    """Return whether units have a value. With no price and no `unit_value`, each counts as 1."""
    return priced or (orders is not None and bool((orders["unit_value"] != 1).any()))


def _marked(kind: str, stake: pl.Expr) -> list[pl.Expr]:
    return [pl.lit(kind).alias(KIND), stake.alias(STAKE)]

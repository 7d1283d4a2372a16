"""What needs a planner's attention, by the money at stake."""

from collections.abc import Sequence

import polars as pl

RUNS_OUT, EXCESS, SURPRISE = "runs out", "excess", "surprise"
KIND, STAKE = "__kind__", "__stake__"
_EXCESS_COVERS = 2  # times a generous demand until the next order's delivery
_HOLDING = 0.25 / 4  # of its value: what spare stock costs in a quarter, at 25% a year


def concerns(
    keys: Sequence[str], orders: pl.DataFrame | None, exceptions: pl.DataFrame | None
) -> pl.DataFrame:
    """The rows of both tables that matter, each with its kind and its stake, the largest first."""
    tables = [
        pl.DataFrame(schema=dict.fromkeys(keys, pl.String) | {KIND: pl.String, STAKE: pl.Float64})
    ]
    if exceptions is not None:
        tables.append(exceptions.with_columns(_marked(SURPRISE, pl.col("at_stake"))))
    if orders is not None:
        known, value = orders.filter("stock_known"), pl.col("unit_value")
        short = known.filter(pl.col("stockout_date") < pl.col("delivery_date"))
        tables.append(
            short.with_columns(_marked(RUNS_OUT, pl.col("shortage_before_delivery") * value))
        )
        needed = pl.col("expected_demand") + (pl.col("expected_demand").sqrt() * 2)
        spare = pl.col("on_hand") + pl.col("on_order") - pl.col("reserved") - needed
        full = known.filter(pl.col("order") == 0, spare > (_EXCESS_COVERS - 1) * needed)
        tables.append(full.with_columns(_marked(EXCESS, _HOLDING * spare * value)))
    table = pl.concat(tables, how="diagonal_relaxed")
    return table.sort(STAKE, descending=True, nulls_last=True, maintain_order=True)


def _marked(kind: str, stake: pl.Expr) -> list[pl.Expr]:
    return [pl.lit(kind).alias(KIND), stake.alias(STAKE)]

"""The stock that an item leaves to its successor."""

from dataclasses import replace

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.succession import links_of
from m5lgb.inventory.positions import Positions
from m5lgb.steps.forecast import Forecast


def with_leftovers(positions: Positions, history: Panel, forecast: Forecast) -> Positions:
    """Return the positions with a replaced item's unsold stock as a delivery to its successor.

    The old item keeps its stock too, or it would order a safety stock for its last days.
    """
    if not history.successors:
        return positions
    batches, mean = positions.batches, forecast.mean[history.hierarchy.bottom]
    quantity, due = pl.col("quantity"), pl.col("due")
    for link in links_of(history):
        step = max(link.period - history.periods, 0)
        if link.keep_old or step >= history.horizon:
            continue
        needed = float(mean[link.old, :step].sum()) + positions.given["owed"][link.old]
        # What comes after the end cannot be sold before it.
        in_time = quantity * (due.fill_null(0) <= step)
        sold = (needed - (in_time.cum_sum() - in_time)).clip(0, in_time)
        held = batches.filter(row=link.old).sort("due", "expiry_date", nulls_last=True)
        left = held.with_columns(
            row=pl.lit(link.new, pl.Int64),
            quantity=(quantity - sold) * link.factor,
            due=due.fill_null(step).clip(step) if step else due,
        )
        is_fresh = (pl.col("expiry_date") > step).fill_null(True)
        batches = pl.concat([batches, left.filter(quantity > 0, is_fresh)])
    return replace(positions, batches=batches)

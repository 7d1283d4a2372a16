"""Features of promotions: their depth, the week before, and their estimated lift."""

from collections.abc import Iterator
from typing import Literal

import polars as pl

from m5lgb.data.grid import Grid
from m5lgb.data.offers import price_cuts, promotions, shelves
from m5lgb.data.panel import Panel
from m5lgb.features.base import ORIGIN, TARGET, Column, Context, Feature, grid_value


class Offers(Feature):
    """The cut against the regular price, and each item's cut and promotions a week earlier.

    The neighbours' offers are left to the calendar step: trees would use them to name the week.
    """

    kind: Literal["offers"] = "offers"

    def crosses_items(self) -> bool:
        return False

    def vocabulary(self, history: Panel) -> dict[str, list[str]]:
        groups, grids = shelves(history), promotions(history)
        return {"offers": [name for name in grids if not grids[name].is_alike_within(groups)]}

    def shared(self, history: Panel) -> dict[str, Grid]:
        return {"price_cut": cuts} if (cuts := price_cuts(history)) else {}

    def columns(self, context: Context) -> Iterator[Column]:
        before, known = TARGET - context.history.frequency.periods(7), context.history.known
        if cuts := context.shared.get("price_cut"):
            yield Column("price_cut", grid_value(cuts, TARGET))
            yield Column("price_cut_week_before", grid_value(cuts, before))
        for name in filter(known.__contains__, context.vocabulary["offers"]):
            yield Column(f"known_{name}_week_before", grid_value(known[name], before))


class Lift(Feature):
    """The lift that the calendar step gave the target's offers, and its ratio to the recent lift.

    Deseasonalized sales assume that the lift holds in full. These show trees when it does not.
    """

    kind: Literal["lift"] = "lift"

    def columns(self, context: Context) -> Iterator[Column]:
        def lift(period: pl.Expr) -> pl.Expr:
            lifts = factors.lifts if (factors := context.history.factors) else None
            return ORIGIN * 0 + 1 if lifts is None else grid_value(lifts, period)

        lags = [context.history.frequency.periods(days) - 1 for days in (1, 5, 10, 16)]
        lately = pl.mean_horizontal(lift(ORIGIN - lag) for lag in sorted(set(lags)))
        yield Column("lift", lift(TARGET))
        yield Column("lift_change", lift(TARGET) / lately)

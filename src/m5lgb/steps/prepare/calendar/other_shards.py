"""The offers on each shelf in all shards together, as planned and under a what-if.

A series' neighbours may lie in other shards, so a what-if must change what it is told of them too.
"""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import polars as pl

from m5lgb.data import cells
from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.switches import Switch
from m5lgb.steps.prepare.calendar.lifts import offer_sums
from m5lgb.steps.prepare.calendar.rules import CalendarRules

_AT_REGULAR_PRICES = "at regular prices"
Told = Mapping[str, Tree]  # what a shard is told, by the name of the step


def seller_totals(shard: Panel, by_cell: pl.DataFrame, rules: CalendarRules) -> cells.Totals:
    """Return each cell's count of series that have lifts in this shard, and their summed offers."""
    sellers = shard.take(np.flatnonzero(shard.mean_demand >= rules.ample_mean))
    matrix = cells.cell_matrix(by_cell, sellers.series)
    names = [rules.price_term] * bool(shard.prices) + [f"known {name}" for name in shard.known]
    offers = {name: offer_sums(sellers, name, matrix) for name in names}
    if shard.prices:
        regular = offer_sums(Switch("price", ()).applied(sellers), rules.price_term, matrix)
        offers[_AT_REGULAR_PRICES] = regular[:, shard.periods :]
    return {f"sellers' {name}": sums for name, sums in offers.items()} | {
        "sellers": matrix.sum(axis=1)
    }


def without_plans_elsewhere(told: Told, promotions: Collection[str], periods: int) -> Told:
    """Return what is told with these promotions off, and prices as they are at the origin."""

    def ahead(name: str, offers: Tree) -> Floats | None:
        if name.startswith("known "):
            return np.zeros(1) if name.removeprefix("known ") in promotions else None
        return np.asarray(offers[name][:, periods - 1, None])

    return _with_futures(told, periods, ahead)


def with_offers_off_elsewhere(told: Told, switch: Switch, periods: int) -> Told:
    """Return what is told under one of the drivers' what-ifs."""

    def ahead(name: str, offers: Tree) -> Floats | None:
        if name.startswith("known "):
            return np.zeros(1) if name.removeprefix("known ") in switch.promotions else None
        return offers[_AT_REGULAR_PRICES] if switch.driver == "price" else None

    return _with_futures(told, periods, ahead)


def _with_futures(told: Told, periods: int, ahead: Callable[[str, Tree], Floats | None]) -> Told:
    """Return what is told with other offers over the horizon, or the same object if none differ."""
    changed = {}
    for step, shared in told.items():
        offers, others = shared.get("shelves", {}).get("offers", {}), {}
        for name in offers.keys() - {_AT_REGULAR_PRICES}:
            if (new := ahead(name, offers)) is not None and (
                new != offers[name][:, periods:]
            ).any():
                others[name] = offers[name].copy()
                others[name][:, periods:] = new
        if others:
            changed[step] = shared | {"shelves": shared["shelves"] | {"offers": offers | others}}
    return {**told, **changed} if changed else told

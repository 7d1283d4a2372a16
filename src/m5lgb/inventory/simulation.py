"""Shelves that are ordered for and sold from, period by period, with lost sales."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from m5lgb.data.arrays import Floats, Ints
from m5lgb.inventory.stock import Stock, first_served
from m5lgb.inventory.terms import Terms

# The orders of some series just before a period, given their stock with dates counted from there.
Rule = Callable[[int, Ints, Stock], Floats]


@dataclass(frozen=True, eq=False)
class Played:
    """[series, periods]."""

    stock: Floats  # left at the end of the period
    lost: Floats
    wasted: Floats
    ordered: Floats  # just before the period; NaN if that was no day to order


def play(demand: Floats, rule: Rule, usual: Floats, terms: Terms, weekday: int = 0) -> Played:
    """Return what happens to the stock when orders are placed period by period.

    The shelf opens with one period's `usual` sales, and as much again is under way for each period
    before the first order can arrive.

    `weekday` is that of the day before the first period. An order that would arrive after the last
    period is not placed.
    """
    periods, next_order = np.arange(demand.shape[1]), terms.wait(weekday)
    first_arrival = np.maximum(next_order + terms.lead_time - 1, 1)
    batches = usual[:, None] * (periods < first_arrival[:, None]).astype(float)  # by arrival
    expires = periods + terms.shelf_life[:, None]
    played = Played(*(np.full(demand.shape, np.nan) for _ in fields(Played)))
    for period in periods.tolist():
        arrival = period + terms.lead_time - 1
        if len(rows := np.flatnonzero((next_order == period) & (arrival < len(periods)))):
            order = rule(period, rows, _stock(batches[rows], expires[rows], period))
            played.ordered[rows, period] = order
            batches[rows, arrival[rows]] += order
            next_order[rows] += terms.cycle(weekday + period)[rows]
        shelf = batches[:, : period + 1]
        sold = first_served(shelf, demand[:, period])
        shelf -= sold
        played.lost[:, period] = np.maximum(demand[:, period] - sold.sum(axis=1), 0)
        played.stock[:, period] = shelf.sum(axis=1)
        shelf *= expires[:, : period + 1] > period + 1
        played.wasted[:, period] = played.stock[:, period] - shelf.sum(axis=1)
    return played


def _stock(batches: Floats, expires: Floats, period: int) -> Stock:
    held = np.flatnonzero(batches.any(axis=0) | (np.arange(batches.shape[1]) == period))
    arrives = np.broadcast_to(np.maximum(held - period, 0), (len(batches), len(held)))
    return Stock(batches[:, held], arrives, expires[:, held] - period, np.zeros(len(batches)))

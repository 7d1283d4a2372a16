"""What awaits an order on each path of demand, and so which order to place."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from m5lgb.data.arrays import Floats, divide
from m5lgb.inventory.stock import Stock
from m5lgb.inventory.terms import NO_PACK, Terms

LOOK_AHEAD = 4  # periods after an order's cycle in which what is left of it is still charged
# Charging none of that overstocks before a fall in demand, and charging all of it understocks slow
# sellers. On simulated slow, fast, erratic and promoted demand, half was never far from the best.
_LATER_SHARE = 0.5
_BINS = 64  # to which the paths are thinned where many sizes are costed


@dataclass(frozen=True, eq=False)
class Delivery:
    """An order's cycle runs from its arrival to the next order's.

    Other stock sells first, so the order serves exactly the demand that would be lost without it.
    """

    terms: Terms
    cycle: int  # in periods
    unmet: Floats  # [periods from the arrival, series, paths]: so far, of what the order can serve
    unservable: Floats  # [series, paths]: lost in the cycle, after the order has expired
    spare: Floats  # [series, paths]: left at the cycle's end, with no order
    # The rest are expected values, for each series.
    owed: Floats  # to waiting customers, as the order arrives
    stock: Floats  # as the order arrives
    demand: Floats  # in the cycle
    lost_before: Floats  # before the order can arrive

    @classmethod
    def from_paths(
        cls, paths: Floats, stock: Stock, terms: Terms, arrival: int, cycle: int
    ) -> Self:
        stock, last = stock.settled(arrival), arrival + cycle - 1
        opening, lost = stock.play(paths)
        spare = opening[last] - (paths[last] - lost[last])
        unmet, unservable = lost[arrival:], np.zeros_like(spare)
        for step, short in enumerate(unmet):
            if (expired := terms.shelf_life <= step).any():
                unservable[expired] += short[expired] * (step < cycle)
                short[expired] = 0
            short += unmet[step - 1] if step else stock.owed[:, None].astype(np.float32)
        expected = (opening[arrival : arrival + 1], paths[arrival : last + 1], lost[:arrival])
        totals = (values.sum(axis=0).mean(axis=1, dtype=float) for values in expected)
        return cls(terms, cycle, unmet, unservable, spare, stock.owed, *totals)

    @property
    def needed(self) -> Floats:
        """The order that would just lose nothing in the cycle, as [series, paths]."""
        return np.asarray(self.unmet[self.cycle - 1])

    @cached_property
    def need(self) -> Floats:
        """The ideal order, before packs and limits. It is negative if there is stock to spare."""
        if not self.terms.cheapest.any():
            return self._need_at(self.terms.service_level)
        lost_sale, ideal = self.terms.lost_sale_cost, self._least_cost()
        critical_ratio = divide(lost_sale, lost_sale + self._charges.sum(axis=0))
        return np.where(ideal > 0, ideal, np.minimum(self._need_at(critical_ratio), 0))

    @cached_property
    def room(self) -> Floats:
        """The largest order that the shelf is expected to hold."""
        return self.terms.allowed_within(self.terms.max_stock - self.stock + self.owed)

    def order(self) -> Floats:
        """Return the need as an allowed size: rounded up for a service level, or the cheapest."""
        terms = self.terms
        above = np.minimum(terms.allowed(self.need), self.room)
        if not terms.cheapest.any():
            return above
        sizes = np.array([above * 0, np.minimum(terms.allowed_within(self.need), above), above])
        best = self._costs(sizes, self.unmet).argmin(axis=0)
        return np.asarray(sizes[best, np.arange(len(best))])

    def outcome(self, order: Floats) -> dict[str, Floats]:
        """Return what this order is expected to achieve."""
        short = np.maximum(self.needed - order[:, None].astype(np.float32), 0) + self.unservable
        shortage, demand = short.mean(axis=1, dtype=float), self.demand + self.owed
        without = (self.needed + self.unservable).mean(axis=1, dtype=float)
        return {
            "order": order,
            "need": self.need,
            "room": self.room,
            "service": (short <= NO_PACK).mean(axis=1),
            "fill_rate": 1 - divide(shortage, demand),
            "shortage": shortage,
            "at_risk": self.lost_before + without,
            "lost_before": self.lost_before,
            "stock": self.stock,
            "owed": self.owed,
        }

    def gains(self, sizes: Floats) -> Floats:
        """Return the cost that each of [sizes, series] saves over no order, in units' worth.

        What is left at the end is charged for the time that it takes to sell, so that of two packs
        that are not needed yet, the one that sells sooner ranks higher.
        """
        bins = np.sort(self.unmet, axis=2).reshape(*self.unmet.shape[:2], _BINS, -1).mean(axis=3)
        left = np.maximum(sizes - bins[-1].mean(axis=1), 0)
        periods_to_sell = left / np.maximum(self.demand / self.cycle, 1e-3)
        holding = _LATER_SHARE * np.maximum(self.terms.holding_cost, 1e-6)
        costs = self._costs(sizes, bins) + holding * left * periods_to_sell / 2
        return np.asarray(self._costs(sizes[:1] * 0, bins) - costs)

    def _need_at(self, service: Floats) -> Floats:
        balance = np.sort(np.where(self.needed > 0, self.needed, -self.spare), axis=1)
        place = np.maximum(np.ceil(service * balance.shape[1] - 1e-9).astype(int) - 1, 0)
        return np.asarray(balance[np.arange(len(place)), place].astype(float).round(4))

    def _least_cost(self) -> Floats:
        """Return the order at which one more unit costs what it saves: a weighted quantile."""
        lost_sale, weights = self.terms.lost_sale_cost, self._charges.copy()
        weights[self.cycle - 1] += lost_sale
        count = self.unmet.shape[2]
        points = self.unmet.swapaxes(0, 1).reshape(len(lost_sale), -1)
        order = np.argsort(points, axis=1)
        slope = np.take_along_axis(weights.T, order // count, axis=1).cumsum(axis=1) / count
        series, first = np.arange(len(points)), (slope >= lost_sale[:, None] * (1 - 1e-9)).argmax(1)
        best = np.minimum(points[series, order[series, first]], self.needed.max(axis=1))
        return np.asarray((best * (lost_sale > 0)).astype(float).round(4))

    def _costs(self, sizes: Floats, unmet: Floats) -> Floats:
        """Return the cost of lost sales, holding and waste for each of [sizes, series]."""

        def cost(order: Floats) -> Floats:
            left = np.maximum(order[:, None] - unmet, 0).mean(axis=2)
            lost = np.maximum(unmet[self.cycle - 1] - order[:, None], 0).mean(axis=1)
            return np.asarray((left * self._charges).sum(axis=0) + lost * self.terms.lost_sale_cost)

        return np.array([cost(order) for order in sizes])

    @cached_property
    def _charges(self) -> Floats:
        """The cost of an ordered unit that is left at a period's end, as [periods, series]."""
        steps, terms = np.arange(1, len(self.unmet) + 1)[:, None], self.terms
        later = _LATER_SHARE * (steps <= self.cycle + LOOK_AHEAD)
        held = np.where(steps <= self.cycle, 1, later) * (steps <= terms.shelf_life)
        wasted = steps == terms.shelf_life
        return np.asarray(held * terms.holding_cost + wasted * terms.waste_cost)

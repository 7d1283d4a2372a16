"""The order with the least expected cost of holding, waste and lost sales."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.inventory.paths import projected

LOOK_AHEAD = 4  # periods after an order's cycle in which what is left of it is still charged
# Charging none of that overstocks before a fall in demand, and charging all of it understocks slow
# sellers. On simulated slow, fast, erratic and promoted demand, half was never far from the best.
_LATER_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Terms:
    """For each series. Costs are of one unit, and holding is for one period."""

    lead_time: Ints
    shelf_life: Floats  # periods; infinite for none
    holding: Floats
    lost_sale: Floats
    waste: Floats

    def take(self, rows: slice) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def periods(self, review_period: int, longest_life: int) -> int:
        """How many periods from its delivery an order is followed for."""
        lives = self.shelf_life[self.shelf_life <= longest_life]
        return max(review_period + LOOK_AHEAD, int(lives.max(initial=0)))


@dataclass(frozen=True, eq=False)
class Delivery:
    """What awaits an order on each path, from the period in which it arrives.

    Older stock sells first, so the order serves exactly the demand that would be lost without it.
    """

    stock: Floats  # [series]: expected as it arrives
    unmet: Floats  # [periods from the delivery, series, paths]: lost so far, with no order
    terms: Terms
    review_period: int

    @classmethod
    def of(cls, paths: Floats, supply: Floats, terms: Terms, review_period: int) -> Self:
        stock, lost = projected(paths, supply, terms.shelf_life)
        series, arrival = np.arange(paths.shape[1]), terms.lead_time - 1
        steps = np.arange(len(paths) - arrival.max())[:, None]
        fresh = (steps < terms.shelf_life)[..., None]
        unmet = np.cumsum(lost[arrival + steps, series] * fresh, axis=0)
        return cls(stock[arrival, series].mean(axis=1), unmet, terms, review_period)

    @property
    def needed(self) -> Floats:
        """[series, paths]: the order that would just lose nothing until the next delivery."""
        return np.asarray(self.unmet[self.review_period - 1])

    def cost(self, order: Floats) -> Floats:
        left = np.maximum(order[:, None] - self.unmet, 0).mean(axis=2)
        lost = np.maximum(self.needed - order[:, None], 0).mean(axis=1)
        return np.asarray((left * self._charges).sum(axis=0) + lost * self.terms.lost_sale)

    def cheapest(self) -> Floats:
        """Where one more unit costs as much as it saves: a weighted quantile of `unmet`."""
        weights = self._charges.copy()
        weights[self.review_period - 1] += self.terms.lost_sale
        count = self.unmet.shape[2]
        points = self.unmet.swapaxes(0, 1).reshape(len(self.stock), -1)
        order = np.argsort(points, axis=1)
        slope = np.take_along_axis(weights.T, order // count, axis=1).cumsum(axis=1) / count
        first = (slope >= self.terms.lost_sale[:, None] * (1 - 1e-9)).argmax(axis=1)
        best = np.take_along_axis(points, order, axis=1)[np.arange(len(points)), first]
        return np.asarray(
            np.minimum(best, self.needed.max(axis=1)) * (self.terms.lost_sale > 0), float
        )

    def in_lots(self, pack: Floats, minimum: Floats) -> Floats:
        """The cheapest of no order and the two allowed sizes around the ideal. A pack may be 0."""
        ideal = self.cheapest()
        lower = np.where(pack > 0, np.floor(divide(ideal, pack) + 1e-6) * pack, ideal)
        sizes = np.array([ideal * 0, *(allowed(x, pack, minimum) for x in (lower, ideal))])
        return np.asarray(
            sizes[np.argmin(list(map(self.cost, sizes)), axis=0), np.arange(len(ideal))]
        )

    @cached_property
    def _charges(self) -> Floats:
        """[periods, series]: for a unit of the order that is left at each period's end."""
        steps, terms = np.arange(1, len(self.unmet) + 1)[:, None], self.terms
        later = _LATER_SHARE * (steps <= self.review_period + LOOK_AHEAD)
        held = np.where(steps <= self.review_period, 1, later) * (steps <= terms.shelf_life)
        return np.asarray(held * terms.holding + (steps == terms.shelf_life) * terms.waste)


def allowed(order: Floats, pack: Floats, minimum: Floats) -> Floats:
    """An order raised to the minimum, and to whole packs. No order stays none."""
    order = np.where(order > 0, np.maximum(order, minimum), 0)
    return np.where(pack > 0, np.ceil(divide(order, pack).round(6)) * pack, order)

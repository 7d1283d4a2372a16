"""An order-up-to policy with lost sales.

An order is placed at the end of every `review`-th period, from the origin on, and is on the
shelf at the start of the period `lead_time` later.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats
from m5lgb.settings import Settings


class Policy(Settings):
    lead_time: PositiveInt = 1
    review_period: PositiveInt = 1

    @property
    def cover(self) -> int:
        """The periods from an order until the one after it arrives."""
        return self.lead_time + self.review_period - 1

    @property
    def burn_in(self) -> int:
        """Periods that are not counted, because the opening stock still shows in them."""
        return self.lead_time + 2

    def cycle_ends(self, periods: int) -> range:
        """The last periods (from 0) of the whole delivery cycles that follow the burn-in."""
        ends = range(self.cover - 1, periods, self.review_period)
        return ends[sum(end - self.review_period + 1 < self.burn_in for end in ends) :]


@dataclass(frozen=True, eq=False)
class Outcome:
    """[series, periods]."""

    stock: Floats  # left at the end of the period
    lost: Floats

    def cycles_served(self, policy: Policy) -> np.ndarray:
        """[series, cycles]: whether all demand from one delivery to the next was met."""
        short, length = self.lost > 1e-6, policy.review_period
        ends = policy.cycle_ends(short.shape[1])
        return ~np.stack([short[:, end - length + 1 : end + 1].any(axis=1) for end in ends], axis=1)


# The orders to place before a period, given the supply: [periods from that one on, series], with
# the stock on the shelf in its first row.
Rule = Callable[[int, Floats], Floats]


def simulate(demand: Floats, order_up_to: Floats, usual: Floats, policy: Policy) -> Outcome:
    """`order_up_to[:, t]` is the level for an order placed just before period `t`."""

    def fill_up(period: int, supply: Floats) -> Floats:
        return np.asarray(np.maximum(order_up_to[:, period] - supply.sum(axis=0), 0))

    return play(demand, fill_up, usual, policy)


def play(demand: Floats, rule: Rule, usual: Floats, policy: Policy) -> Outcome:
    """The shelf opens with one period's `usual` sales. With a longer lead time, as much again is
    already on its way for each period before the first order can arrive.
    """
    count, periods = demand.shape
    arrivals = np.zeros((periods + policy.lead_time, count))
    arrivals[: max(policy.lead_time - 1, 1)] = usual
    shelf, outcome = np.zeros(count), Outcome(np.zeros(demand.shape), np.zeros(demand.shape))
    for period in range(periods):
        if period % policy.review_period == 0:
            supply = arrivals[period : period + policy.lead_time].copy()
            supply[0] += shelf
            arrivals[period + policy.lead_time - 1] += rule(period, supply)
        shelf = shelf + arrivals[period] - demand[:, period]
        outcome.lost[:, period] = np.maximum(-shelf, 0)
        outcome.stock[:, period] = shelf = np.maximum(shelf, 0)
    return outcome

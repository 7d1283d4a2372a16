"""Dated stock, and what demand makes of it when unserved customers leave."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Stock:
    """Batches on hand and under way, as [series, batches]. Unused places hold no quantity."""

    quantity: Floats
    arrives: Ints  # the first period in which it can be sold, from 0
    expires: Floats  # the first in which it no longer can; infinite for never
    owed: Floats  # [series]: to customers who wait

    def take(self, rows: Ints | slice) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def due_before(self, periods: Ints) -> Floats:
        """Return the stock position: all that is there by then, less what is owed."""
        due = self.quantity * (self.arrives < periods[:, None])
        return np.asarray(due.sum(axis=1) - self.owed)

    def settled(self, period: int) -> Self:
        """Return the stock after waiting customers have taken what arrives up to `period`."""
        if not self.owed.any():
            return self
        queue = np.lexsort((self.expires, self.arrives))
        cells = np.arange(len(queue))[:, None], queue
        quantity, arrives, expires = self.quantity[cells], self.arrives[cells], self.expires[cells]
        taken = first_served(quantity * ((arrives <= period) & (arrives < expires)), self.owed)
        owed = (self.owed - taken.sum(axis=1)).round(6)
        return type(self)(quantity - taken, arrives, expires, owed)

    def play(self, demand: Floats) -> tuple[Floats, Floats]:
        """Return each period's opening stock and lost demand, if nothing more is ordered.

        All three are [periods, series, paths]. What expires first is sold first.
        """
        opening, lost = np.zeros_like(demand), demand.copy()
        perishes = (self.expires < len(demand)) & (self.quantity > 0)
        by_expiry = np.argsort(np.where(perishes, self.expires, np.inf), axis=1)
        for place in by_expiry.T[: perishes.sum(axis=1).max()]:
            self._sell(perishes & (np.arange(perishes.shape[1]) == place[:, None]), opening, lost)
        self._sell(~perishes, opening, lost)
        return opening, lost

    def _sell(self, batches: Bools, opening: Floats, lost: Floats) -> None:
        """Serve what is still `lost` from batches that expire together, or not at all."""
        quantity = np.where(batches, self.quantity, 0).astype(np.float32)
        if not (held := quantity > 0).any():
            return
        expires = np.where(held, self.expires, 0).max(axis=1)
        shelf = np.zeros(lost.shape[1:], np.float32)
        for period in range(self.arrives[held].min(), int(min(expires.max(), len(lost)))):
            shelf += (quantity * (self.arrives == period)).sum(axis=1, keepdims=True)
            shelf[expires <= period] = 0
            opening[period] += shelf
            sold = np.minimum(shelf, lost[period])
            lost[period] -= sold
            shelf -= sold


def first_served(queue: Floats, wanted: Floats) -> Floats:
    """Return what each of [series, batches] gives, in that order, to serve what is `wanted`."""
    ahead = queue.cumsum(axis=1) - queue
    return np.asarray(np.clip(wanted[:, None] - ahead, 0, queue))

"""One round of ordering. Real orders and simulated ones are both decided here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints, chunks
from m5lgb.inventory.delivery import LOOK_AHEAD, Delivery
from m5lgb.inventory.limits import commitments_of, steps_of, within_limits
from m5lgb.inventory.paths import Paths
from m5lgb.inventory.stock import Stock
from m5lgb.inventory.terms import NO_PACK, Terms

PATHS = 512
_MORE_PATHS, _RARE = 4096, 0.995  # for service levels above this, where few paths would run short
_LONGEST_LIFE_DAYS = 91  # a longer shelf life is not followed to its end
_CELLS = 500_000  # of paths at a time, so that they stay in the processor's cache
Outcomes = dict[str, Floats]  # those of `Delivery.outcome`, for each series


@dataclass(frozen=True, eq=False)
class Purchase:
    """Series that are about to be ordered, just before `period` of the forecast's horizon."""

    paths: Paths
    rows: Ints  # of these series in `paths`
    terms: Terms
    stock: Stock
    period: int = 0
    closed: Bools | None = None  # [series, periods ahead], where there is any closure
    unknown: Bools | None = None  # whose stock nobody gave. Their `need` is a level to order up to
    fixed: Floats | None = None  # orders that are not to be decided; NaN for the others

    @property
    def weekday(self) -> int:
        return self.paths.history.last_date.weekday() + self.period

    @cached_property
    def wait(self) -> Ints:
        return self.terms.wait(self.weekday)

    @cached_property
    def arrival(self) -> Ints:
        return self.terms.arrival(self.wait, self.closed)

    @cached_property
    def cycle(self) -> Ints:
        """The periods until the next delivery. A cycle has at least one opening."""
        following = self.wait + self.terms.cycle(self.weekday + self.wait)
        return (self.terms.arrival(following, self.closed) - self.arrival).clip(1)

    @property
    def cover(self) -> Ints:
        return self.arrival + self.cycle

    def followed(self, costed: Bools) -> Ints:
        """Return the periods to play. Costs run on after the cycle; a service level does not."""
        longest = self.paths.history.frequency.periods(_LONGEST_LIFE_DAYS)
        life = np.where(self.terms.shelf_life <= longest, self.terms.shelf_life, 0).astype(int)
        costed = costed | self.terms.cheapest
        return self.arrival + np.where(
            costed, np.maximum(self.cycle + LOOK_AHEAD, life), self.cycle
        )

    def deliveries(self, chosen: Bools, costed: Bools) -> Iterator[tuple[Ints, Delivery]]:
        """Yield the chosen series in batches that share their dates and kind of target."""
        terms = self.terms
        count = np.where(terms.service_level > _RARE, _MORE_PATHS, PATHS)
        # A level to order up to must also last through the lead time.
        start = self.arrival if self.unknown is None else self.arrival * ~self.unknown
        kinds = np.c_[start, self.cover - start, self.followed(costed), count, terms.cheapest]
        frame = pl.DataFrame(kinds).with_row_index("series").filter(chosen)
        for kind, alike in frame.group_by(frame.columns[1:], maintain_order=True):
            arrival, cycle, periods, paths, _ = kind
            members = alike["series"].to_numpy().astype(int)
            for some in chunks(len(members), max(_CELLS // (periods * paths), 1)):
                series = members[some]
                demand = self.paths.draw(self.rows[series], self.period, periods, paths)
                stock = self.stock.take(series)
                yield series, Delivery.from_paths(demand, stock, terms.take(series), arrival, cycle)


def place(purchases: Callable[[], Iterable[Purchase]], spend_limit: float | None) -> Outcomes:
    """Return the orders of all `purchases`, one after another, with what they will achieve.

    Each is asked for again if a limit changes any order, so that only one need be in memory.
    `alone` is a series' order before the limits, and each limit's name gives it after that limit.
    All is NaN for a series whose order must cover more than the forecast does. A fixed order counts
    against the limits, and the others fit around it.
    """
    pieces, steps, commitments, count = [], [], [], 0
    for purchase in purchases():
        terms, fixed = purchase.terms, purchase.fixed
        ranked = terms.has_supplier_minimum | (spend_limit is not None)
        if fixed is not None:
            ranked &= np.isnan(fixed)
            commitments.append(commitments_of(fixed, terms, purchase.wait))
        foreseen = purchase.cover <= purchase.paths.history.horizon
        for series, delivery in purchase.deliveries(foreseen, ranked):
            order = delivery.order()
            if fixed is not None:
                order = np.where(np.isnan(fixed[series]), order, fixed[series])
            pieces.append(
                (count + series, delivery.outcome(order) | {"ranked": ranked[series] * 1.0})
            )
            if ranked[series].any():
                own = steps_of(delivery, order, count + series, purchase.wait[series])
                steps.append(own.filter(ranked[own["series"].to_numpy() - count]))
        count += len(purchase.rows)
    outcomes = {name: np.full(count, np.nan) for name in ("order", "ranked")}
    _enter(pieces, outcomes)
    alone, ranked = outcomes["order"].copy(), outcomes.pop("ranked") > 0
    limited = dict.fromkeys(("supplier_minimum", "spend_limit"), alone)
    if steps:
        after = within_limits(pl.concat(steps), commitments, spend_limit, count)
        limited = {name: np.where(ranked, orders, alone) for name, orders in after.items()}
    if (changed := np.abs(limited["spend_limit"] - alone) > NO_PACK / 2).any():
        _enter(_restated(purchases(), limited["spend_limit"], changed), outcomes)
    return outcomes | limited | {"alone": alone}


def _restated(
    purchases: Iterable[Purchase], orders: Floats, changed: Bools
) -> Iterator[tuple[Ints, Outcomes]]:
    first = 0
    for purchase in purchases:
        chosen = changed[first : first + len(purchase.rows)]
        for series, delivery in purchase.deliveries(chosen, np.zeros_like(chosen)):
            yield first + series, delivery.outcome(orders[first + series])
        first += len(chosen)


def _enter(pieces: Iterable[tuple[Ints, Outcomes]], outcomes: Outcomes) -> None:
    for series, piece in pieces:
        for name, values in piece.items():
            if name not in outcomes:
                outcomes[name] = np.full_like(outcomes["order"], np.nan)
            outcomes[name][series] = values

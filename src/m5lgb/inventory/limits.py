"""Limits that span series: suppliers' minimums, and the spend limit.

Both follow one ranking. Each series' order is cut into steps of whole packs, and a step ranks by
the cost that it is expected to save for the money that it takes. Minimums are filled from the top
of that ranking, and the spend limit cuts from its bottom.
"""

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.inventory.delivery import Delivery
from m5lgb.inventory.terms import Terms

_STEPS = 24  # up to a series' own order, and as many beyond it
_SLACK = 1e-6  # for sums of floats that should be equal
_SUPPLIER_ORDER = ("account", "wait")  # of one store, to one supplier, on one day
_UNITS, _VALUE, _PIECE = pl.col("units"), pl.col("unit_value"), pl.col("piece")


def steps_of(delivery: Delivery, order: Floats, series: Ints, wait: Ints) -> pl.DataFrame:
    """Return a row for each step: its `units`, the `piece` that it splits into, and its `rank`.

    The `wanted` steps make up the series' own order. The others could fill a supplier's minimum.
    """
    terms, sizes = delivery.terms, _sizes(delivery, order)
    units = np.diff(sizes, axis=0, prepend=0)
    gains = np.diff(delivery.gains(sizes), axis=0, prepend=0)
    real = units > _SLACK
    rank = np.minimum.accumulate(np.where(real, gains / np.where(real, units, 1), np.inf), axis=0)
    columns = {
        "series": series,
        "wait": wait,
        "units": units,
        "piece": np.where(sizes == units, units, terms.pack_size),  # the first step is the minimum
        "rank": rank,
        "wanted": sizes <= order + _SLACK,
        "cheapest": terms.cheapest,
    }
    shared = ("unit_value", "account", "supplier_minimum", "supplier_minimum_value")
    columns |= {name: getattr(terms, name) for name in shared}
    return pl.DataFrame({n: np.broadcast_to(v, real.shape).T[real.T] for n, v in columns.items()})


def commitments_of(fixed: Floats, terms: Terms, wait: Ints) -> pl.DataFrame:
    """Return the units and money of the orders that are fixed, with their supplier's order."""
    table = {"account": terms.account, "wait": wait, "units": fixed, "unit_value": terms.unit_value}
    return pl.DataFrame(table).filter(fixed > 0)


def within_limits(
    steps: pl.DataFrame, commitments: list[pl.DataFrame], spend_limit: float | None, count: int
) -> dict[str, Floats]:
    """Return the orders of `count` series after each limit in turn, by its name."""

    def orders(taken: pl.DataFrame) -> Floats:
        return np.bincount(taken["series"], taken["units"], count).astype(float).round(6)

    steps = steps.with_columns(committed=False)
    if commitments and (fixed := pl.concat(commitments)).height:
        steps, spent = _less_committed(steps, fixed), fixed.select(_UNITS.dot(_VALUE)).item()
        spend_limit = spend_limit and max(spend_limit - spent, 0)
    filled = _filled(steps)
    afforded = filled if spend_limit is None else _afforded(filled, spend_limit)
    return {"supplier_minimum": orders(filled), "spend_limit": orders(afforded)}


def _less_committed(steps: pl.DataFrame, fixed: pl.DataFrame) -> pl.DataFrame:
    """Return the steps with what the fixed orders leave of each supplier's minimum."""
    sums = fixed.group_by(_SUPPLIER_ORDER).agg(bought=_UNITS.sum(), spent=_UNITS.dot(_VALUE))
    return steps.join(sums, _SUPPLIER_ORDER, "left", maintain_order="left").with_columns(
        (pl.col("supplier_minimum") - pl.col("bought").fill_null(0)).clip(0),
        (pl.col("supplier_minimum_value") - pl.col("spent").fill_null(0)).clip(0),
        committed=pl.col("bought").is_not_null(),
    )


def _sizes(delivery: Delivery, order: Floats) -> Floats:
    """Return allowed sizes as [steps, series]: evenly up to the order, then ever further apart."""
    terms = delivery.terms
    sizes = [terms.allowed(terms.pack_size) * (order > 0)]
    sizes += [terms.allowed(order * share) for share in np.arange(1, _STEPS + 1) / _STEPS]
    if terms.has_supplier_minimum.any():
        by_value = terms.supplier_minimum_value / np.maximum(terms.unit_value, _SLACK)
        most = np.maximum(terms.supplier_minimum, by_value * (terms.unit_value > 0))
        packs = np.maximum(most / terms.pack_size, 1)
        extras = (
            terms.pack_size * packs**power * (most > 0) for power in np.linspace(0, 1, _STEPS)
        )
        sizes += [terms.allowed(order + extra) for extra in extras]
    return np.maximum.accumulate(np.minimum(sizes, delivery.room), axis=0)


def _filled(steps: pl.DataFrame) -> pl.DataFrame:
    """Return the steps to buy. Those that make up a supplier's minimum are `bound` together.

    A supplier gets no order if none is wanted, if the shelves cannot hold its minimum, or if the
    orders are the cheapest and would cost more than they save. One to whom a fixed order is
    `committed` is filled up all the same.
    """
    steps = steps.sort("wanted", "rank", descending=True, maintain_order=True)
    missing = pl.max_horizontal(
        pl.col("supplier_minimum") - _before(_UNITS),
        ((pl.col("supplier_minimum_value") - _before(_UNITS * _VALUE)) / _VALUE).fill_nan(0),
    )
    required = ((missing / _PIECE - _SLACK).ceil() * _PIECE).clip(0, _UNITS)
    steps = steps.with_columns(required=required)
    bound = steps.with_columns(units="required", bound=True)
    free = steps.filter("wanted").with_columns(units=_UNITS - pl.col("required"), bound=False)
    reached = (_UNITS.sum() >= pl.first("supplier_minimum") - _SLACK) & (
        (_UNITS * _VALUE).sum() >= pl.first("supplier_minimum_value") - _SLACK
    )
    pays = ~pl.col("cheapest").all() | ((pl.col("rank") * _UNITS * _VALUE).sum() >= 0)
    needed = pl.first("committed") | (pl.col("wanted").any() & (pays | ~pl.col("bound").any()))
    bought = pl.concat([bound, free]).filter(_UNITS > _SLACK)
    return bought.filter((reached & needed).over(_SUPPLIER_ORDER))


def _before(amount: pl.Expr) -> pl.Expr:
    return (amount.cum_sum() - amount).over(_SUPPLIER_ORDER)


def _afforded(steps: pl.DataFrame, money: float) -> pl.DataFrame:
    """Return the best steps that the money buys. A supplier's minimum is all or nothing."""
    spend, bound = _UNITS * _VALUE, pl.col("bound")
    together = [*_SUPPLIER_ORDER, "bound"]
    mean_rank = ((pl.col("rank") * spend).sum() / spend.sum()).fill_nan(0).over(together)
    best_free = pl.col("rank").filter(~bound).max().over(_SUPPLIER_ORDER)
    steps = steps.with_columns(
        rank=pl.when(bound & pl.col("committed"))
        .then(np.inf)
        .when(bound)
        .then(pl.max_horizontal(mean_rank, best_free))
        .otherwise("rank"),
        minimum_spend=spend.sum().over(together),
        supplier_order=pl.struct(_SUPPLIER_ORDER).rank("dense"),
    ).sort("rank", "bound", descending=True, maintain_order=True)
    minimums: dict[int, bool] = {}  # by supplier order: whether it was afforded
    stopped: set[int] = set()  # series with a step that was not bought whole
    taken = []
    names = ["series", "supplier_order", "bound", "minimum_spend", "units", "piece", "unit_value"]
    for series, supplier, is_bound, minimum, units, piece, value in steps[names].iter_rows():
        if is_bound and supplier not in minimums:
            minimums[supplier] = minimum <= money + _SLACK
            money -= minimum * minimums[supplier]
        bought = units * (minimums.get(supplier, True) and series not in stopped)
        if not is_bound:
            if bought * value > money + _SLACK:
                bought = (money + _SLACK) // (piece * value) * piece
                stopped.add(series)
            money -= bought * value
        taken.append(bought)
    return steps.with_columns(units=pl.Series(taken, dtype=pl.Float64))

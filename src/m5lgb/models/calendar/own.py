"""As much calendar of its own as a series' sales support, on top of its group's.

Patterns are sought in the sum of all series, then in each group, each item and each series. Each
finds only what the ones before it have left, so a series with little evidence keeps its item's
pattern, and an item its group's. Like a moving average, these are statistics of the history that
is given, and are not stored.
"""

from collections.abc import Iterator

import numpy as np

from m5lgb.data.arrays import Floats, Ints, chunks
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.data.whole import Whole
from m5lgb.engines.local import side_by_side
from m5lgb.models.calendar.factors import Factors
from m5lgb.models.calendar.lifts import lift_factors
from m5lgb.models.calendar.patterns import Patterns

_AMPLE = 3  # units a period, from which one series can add to what its item shows
# The belief in a season that was seen once, which each scale and pool adds to. In one item it may
# well have been a stock-out or a launch.
_UNTESTED_SUM, _UNTESTED_ITEM = 0.5, 0.2
_BATCH = 128  # rows that share a prior, and fit in the processor's cache


def with_own_effects(
    history: Panel, factors: Factors, groups: Ints, of_sums: Floats | None = None
) -> Factors:
    """A shard cannot see the patterns of the total and the groups, and is given them `of_sums`."""
    means = history.mean_demand
    items, ample = _items(history), np.flatnonzero(means >= _AMPLE)
    if len(ample) and (lifts := _lifts(history, factors, ample, items)) is not None:
        factors = factors.times(lifts, _numbered(ample, len(history)))
        factors = Factors(factors.grids, lifts=factors.grids[-1])
    explained, sums = factors, [groups * 0, np.unique(groups, return_inverse=True)[1]]
    if of_sums is not None:
        factors, explained = [factors.times(found, groups) for found in of_sums]
        sums = []
    for pool, untested in _pools(sums, items, ample):
        patterns = Patterns(history, untested)
        found = _found(patterns, *_summed(history, explained, means, pool))
        factors, explained = factors.times(found[0], pool), explained.times(found[1], pool)
    return factors


def patterns_of_sums(whole: Whole, factors: Floats, groups: Ints) -> Floats:
    """Those of a chain's total and of its groups, as `_found` gives them, for each cell."""
    demand, patterns = whole.sums.demand(), Patterns(whole.sums, _UNTESTED_SUM)
    found, past = np.ones((2, *factors.shape), np.float32), np.s_[:, : whole.sums.periods]
    pools = (groups * 0, np.unique(groups, return_inverse=True)[1])
    for pool in {pool.max(): pool for pool in pools}.values():
        exposure = whole.exposure * factors[past] * found[1][past] * ~np.isnan(demand)
        matrix, sales = summing_matrix(pool), np.where(exposure > 0, demand, 0)
        found *= _found(patterns, matrix @ sales, matrix @ exposure)[:, pool]
    return found


def _found(patterns: Patterns, sales: Floats, exposure: Floats) -> Floats:
    batches = np.array_split(np.arange(len(sales)), -(-len(sales) // _BATCH))
    return np.concatenate(
        side_by_side(lambda b: patterns.factors(sales[b], exposure[b]), batches), axis=1
    )


def _items(history: Panel) -> Ints:
    item = None if history.find("level") else history.roles.get("item")  # sums are no items
    return group_index(history.series, [item]) if item else np.arange(len(history))


def _lifts(history: Panel, factors: Factors, rows: Ints, items: Ints) -> Floats | None:
    known = factors.of(rows, slice(history.periods))
    adjusted = history.demand(rows) / np.where(known > 0.1, known, np.nan)
    return lift_factors(history.take(rows), adjusted, items[rows])


def _pools(sums: list[Ints], items: Ints, ample: Ints) -> Iterator[tuple[Ints, float]]:
    """Each series' row in each pool, from the coarsest. One that repeats another is left out."""
    pools: dict[int, tuple[Ints, float]] = {}
    for rows in (*sums, items):
        is_sum = rows is not items and (not pools or rows.max() < len(rows) - 1)
        pools.setdefault(int(rows.max()), (rows, _UNTESTED_SUM if is_sum else _UNTESTED_ITEM))
    yield from pools.values()
    if len(ample) and max(pools) < len(items) - 1:
        yield _numbered(ample, len(items)), 0.0


def _numbered(chosen: Ints, count: int) -> Ints:
    rows = np.full(count, -1)
    rows[chosen] = np.arange(len(chosen))
    return rows


def _summed(history: Panel, factors: Factors, means: Floats, pool: Ints) -> tuple[Floats, Floats]:
    """Each row's known sales, and what its series' means and factors lead one to expect of them."""
    sums = np.zeros((2, pool.max() + 1, history.periods), np.float32)
    members = np.flatnonzero(pool >= 0)
    members = members[np.argsort(pool[members], kind="stable")]  # so that each part has few rows

    def summed(part: slice) -> tuple[Ints, Floats]:
        rows = members[part]
        demand = history.demand(rows)
        exposure = factors.of(rows, slice(history.periods)) * means[rows, None].astype(np.float32)
        exposure *= ~np.isnan(demand)
        present, local = np.unique(pool[rows], return_inverse=True)
        matrix = summing_matrix(local)
        return present, np.array([matrix @ np.where(exposure > 0, demand, 0), matrix @ exposure])

    for present, own in side_by_side(summed, chunks(len(members), 256)):
        sums[:, present] += own
    return sums[0], sums[1]

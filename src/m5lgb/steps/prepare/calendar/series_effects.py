"""The lifts and patterns that a series has of its own, on top of its group's calendar.

Patterns are sought in the sum of all series, then in each group, each item and each series. Each
finds only what the ones before it have left, so a series with little evidence keeps its item's
pattern, and an item its group's. Like a moving average, a series' effects follow the history that
is given. What they are shrunk towards is stored: see `priors.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from m5lgb.data import cells
from m5lgb.data.arrays import Bools, Floats, Ints, chunks
from m5lgb.data.factors import Factors
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.data.launches import price_position
from m5lgb.data.offers import shelves
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.survey import Survey
from m5lgb.execution.local import thread_map
from m5lgb.steps.prepare.calendar.lifts import Lifts, Shelves
from m5lgb.steps.prepare.calendar.patterns import Patterns
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.rules import CalendarRules

_BATCH = 128  # rows that fit in the processor's cache, and are enough for a prior


@dataclass(frozen=True, eq=False)
class SeriesEffects:
    """Estimates the series' own effects. `shared` is what a shard is told by `Calendar.share`."""

    history: Panel
    rules: CalendarRules
    priors: Priors
    shared: Tree | None

    @classmethod
    def surveyed(cls, survey: Survey, sample: Panel, factors: Floats) -> Tree:
        """Return what a shard needs to know of all series. `factors` are the cells'.

        The sums' patterns come from the sample's series, and from a rougher account of the others.
        """
        sales, exposure = cls._unsampled(survey, sample)
        exposure = exposure * factors[:, : survey.sums.periods] * ~np.isnan(sales)
        rows = shelves(survey.sums)
        by_shelf = summing_matrix(rows)
        offers = {
            name.removeprefix("sellers' "): by_shelf @ values
            for name, values in survey.totals.items()
            if name.startswith("sellers' ")
        }
        sizes = by_shelf @ survey.totals["sellers"]
        return {
            "unsampled": np.array([np.where(exposure > 0, sales, 0), exposure], np.float32),
            "shelves": {"rows": rows, "sizes": sizes, "offers": offers},
        }

    @staticmethod
    def _unsampled(survey: Survey, sample: Panel) -> tuple[Floats, Floats]:
        """Return each cell's sales and exposure, less those of the sample."""
        matrix = cells.cell_matrix(survey.sums.series, sample.series)
        others = (survey.sizes > matrix.sum(axis=1))[:, None]
        sales = survey.sums.demand() - matrix @ sample.filled()
        exposure = survey.totals["exposure"] - cells.exposure(sample, matrix)
        return np.maximum(sales, 0) * others, np.maximum(exposure, 0) * others

    def with_patterns(self, factors: Factors, rows: Ints) -> tuple[Factors, Floats]:
        """Return the factors with all patterns, and the total's and groups' patterns alone.

        `rows` gives each series' finest group, or its cell.
        """
        of_sums = (self.shared or {}).get("patterns")
        of_sums = self._patterns_of_sums(factors, rows) if of_sums is None else of_sums
        factors, explained = (factors.times(patterns, rows) for patterns in of_sums)
        for name, pool, untested in self._pools(rows):
            applied, left = self._patterns(name, untested, *_summed(self.history, explained, pool))
            factors, explained = factors.times(applied, pool), explained.times(left, pool)
        return factors, of_sums

    @property
    def _ample(self) -> Ints:
        return np.flatnonzero(self.history.mean_demand >= self.rules.ample_mean)

    @property
    def _new(self) -> Ints:
        return np.flatnonzero(self.history.new)

    @property
    def _items(self) -> Ints:
        history = self.history
        item = None if history.find("level") else history.roles.get("item")  # sums are no items
        return group_index(history.series, [item]) if item else np.arange(len(history))

    def with_lifts(self, factors: Factors, rows: Ints) -> Factors:
        if not len(self._ample) and self.priors.lacks("lifts"):
            return factors
        chosen = np.concatenate([self._ample, new := self._new])
        if not len(chosen) or (lifts := self.lifts(factors, rows, new).factors()) is None:
            return factors
        if len(new):
            lifts[-len(new) :, self.history.periods :] *= price_position(self.history)
        grids = factors.times(lifts, _numbered(chosen, len(self.history))).grids
        return Factors(grids, lifts=grids[-1])

    def lifts(self, factors: Factors, rows: Ints, others: Ints) -> Lifts:
        """Return the regression of the ample series, and then of `others`, which only borrow."""
        ample, history = self._ample, self.history
        chosen = np.concatenate([ample, others])
        sellers, calendar = history.take(chosen), factors.product(chosen, slice(history.periods))
        adjusted = sellers.demand() / np.where(calendar > 0.1, calendar, np.nan)
        adjusted[len(ample) :] = np.nan
        shelves = self._shelves(sellers.take(slice(max(len(ample), 1))), rows)
        places = np.append(shelves.rows[: len(ample)], np.full(len(others), -1))
        shelves, priors = replace(shelves, rows=places), self.priors.under("lifts")
        return Lifts(sellers, adjusted, self._items[chosen], shelves, self.rules, priors)

    def elasticities(self, factors: Factors, rows: Ints) -> tuple[Floats, Floats, Bools] | None:
        """Return `Lifts.elasticities` for all series, and which of them only borrow theirs."""
        borrows = self.history.mean_demand < self.rules.ample_mean
        if self.priors.lacks("lifts"):
            return None
        order, one = np.argsort(borrows, kind="stable"), np.flatnonzero(borrows)[:1]
        found = replace(self.lifts(factors, rows, one), items=self._items[order]).elasticities()
        return found and (found[0][np.argsort(order)], found[1][np.argsort(order)], borrows)

    def _shelves(self, sellers: Panel, rows: Ints) -> Shelves:
        if self.shared is None:
            return Shelves.within(sellers)
        told, absent = self.shared["shelves"], np.zeros_like(self.shared["factors"])
        return Shelves(
            told["rows"][rows[self._ample]],
            told["sizes"],
            lambda offer: told["offers"].get(offer, absent),
        )

    def _sums(self, factors: Factors, rows: Ints) -> Floats:
        """Return the sales and the exposure of each finest group or cell, over all series."""
        if self.shared is None:
            return _summed(self.history, factors, rows)
        sums: Floats = self.shared["unsampled"].copy()
        sums[:, : rows.max() + 1] += _summed(self.history, factors, rows)
        return sums

    def _patterns_of_sums(self, factors: Factors, rows: Ints) -> Floats:
        sums = self._sums(factors, rows)
        groups = self.shared["groups"] if self.shared else np.arange(rows.max() + 1)
        patterns = np.ones((2, len(groups), len(self.history.dates)), np.float32)
        pools = {"total": groups * 0} | ({"groups": groups} if groups.any() else {})
        for name, pool in pools.items():
            matrix, explained = summing_matrix(pool), patterns[1, :, : self.history.periods]
            is_sum = name == "total" or self.shared or len(groups) < len(self.history)
            untested = self.rules.untested_sum if is_sum else self.rules.untested_item
            patterns *= self._patterns(
                name, untested, matrix @ sums[0], matrix @ (sums[1] * explained)
            )[:, pool]
        return patterns

    def _pools(self, rows: Ints) -> Iterator[tuple[str, Ints, float]]:
        """Yield the pool of items and then that of series, unless one repeats the pool before."""
        items, ample = self._items, self._ample
        counts = rows.max() + 1, items.max() + 1, len(self.history)
        groups, item_count, series = self.shared["counts"] if self.shared else counts
        if item_count > 1 and not item_count == groups == series:
            yield "items", items, self.rules.untested_item
        if len(ample) and max(groups, item_count) < series:
            yield "series", _numbered(ample, len(items)), 0.0

    def _patterns(self, pool: str, untested: float, sales: Floats, exposure: Floats) -> Floats:
        patterns = Patterns(self.history, self.rules, self.priors.under(pool), untested)
        batches = np.array_split(np.arange(len(sales)), -(-len(sales) // _BATCH))
        if len(batches) > 1 and self.priors.lacks(pool):
            spread = slice(None, None, len(batches))
            patterns.factors(sales[spread], exposure[spread])  # learns the priors
        factors = thread_map(lambda rows: patterns.factors(sales[rows], exposure[rows]), batches)
        return np.concatenate(factors, axis=1)


def _numbered(chosen: Ints, count: int) -> Ints:
    rows = np.full(count, -1)
    rows[chosen] = np.arange(len(chosen))
    return rows


def _summed(history: Panel, factors: Factors, pool: Ints) -> Floats:
    """Return each pool's known sales, and the sales expected from its series' means and factors."""
    sums = np.zeros((2, pool.max() + 1, history.periods), np.float32)
    members = np.flatnonzero(pool >= 0)
    members = members[np.argsort(pool[members], kind="stable")]  # so that each part has few rows

    def summed(span: slice) -> tuple[Ints, Floats]:
        rows = members[span]
        demand, means = history.demand(rows), history.mean_demand[rows, None].astype(np.float32)
        exposure = factors.product(rows, slice(history.periods)) * means
        exposure *= ~np.isnan(demand)
        present, local = np.unique(pool[rows], return_inverse=True)
        matrix = summing_matrix(local)
        return present, np.array([matrix @ np.where(exposure > 0, demand, 0), matrix @ exposure])

    for present, chunk_sums in thread_map(summed, chunks(len(members), 256)):
        sums[:, present] += chunk_sums
    return sums

"""What promotions, prices and known numbers do to each series, beyond what they do to its group.

A regression of each series' log sales, on the innovations of exponential smoothing as in
`effects`. Its coefficients are shrunk towards those of the same item in other stores, and those
towards the ones of all series (a hierarchical linear model, fitted by expectation-maximisation).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.offers import cuts_from_origin, measures, price_cuts, promotions, shelves
from m5lgb.data.panel import Panel
from m5lgb.execution.local import thread_map
from m5lgb.steps.prepare.calendar.lift_moments import lift_moments
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.rules import CalendarRules

# The depth of a cut adds to this term, which follows the regular price too. Where that has never
# changed, the two share the effect, so that a rise has half the elasticity of a cut.
_ANY_PRICE = "log price"
_PRICE_TERMS: dict[str, Callable[[Panel], Grid | None]] = {
    "cuts from the origin": cuts_from_origin,
    "price cuts": price_cuts,
    "lasting price cuts": partial(price_cuts, lasting=True),
}
_BATCH = 32  # series whose terms are built at once; those of all would outweigh the sales
# Some of the regression's terms for some series, each [series, periods + horizon].
_Terms = Callable[[slice], list[Floats]]


@dataclass(frozen=True, eq=False)
class Lifts:
    """The regression of deseasonalized sales, which are NaN if unknown, on the series' offers."""

    history: Panel
    adjusted: Floats
    items: Ints  # of each series, and then of any others that only borrow coefficients
    shelves: "Shelves"
    rules: CalendarRules
    priors: Priors

    def factors(self) -> Floats | None:
        """Return the lifts [series, periods + horizon], which are 1 in a usual past period."""
        if not self._sources:
            return None
        coefficients = self._constrained(self._posterior()[0]).astype(np.float32)
        limit, past = np.log(self.rules.largest_lift), slice(self.history.periods)

        def factors(rows: slice) -> Floats:
            logs = sum(coefficients[rows, n, None] * x for n, x in enumerate(self._terms(rows)))
            lifts = np.exp(np.clip(logs, -limit, limit))
            return np.asarray(lifts / np.median(lifts[:, past], axis=1, keepdims=True), np.float32)

        return np.concatenate(thread_map(factors, chunks(len(self.history), _BATCH)))

    def elasticities(self) -> tuple[Floats, Floats] | None:
        """Return the elasticities of a cut and of a rise, [series, 2], and their variances."""
        if not (cut := self._places(self.rules.price_term)):
            return None
        (means, covariances), whole = self._posterior(), self._offers[self.rules.price_term]
        sums = np.zeros((2, means.shape[1]))
        sums[0, cut[0]] = sums[:, self._places(_ANY_PRICE)] = -1 / whole
        return means @ sums.T, np.einsum("ek,skj,ej->se", sums, covariances, sums)

    def _constrained(self, coefficients: Floats) -> Floats:
        """Return coefficients with which no cut lowers sales, even one of the whole shelf.

        The neighbours are substitutes: an offer that lifts them cannot lift this series too.
        """
        for name in self._offers:
            own, after, *neighbours = (coefficients[:, place] for place in self._places(name))
            if name == self.rules.price_term:
                any_price = coefficients[:, self._places(_ANY_PRICE)[0]]
                lift = np.maximum(own + any_price, 0)
                own[:] = lift - any_price.clip(0, out=any_price)
                net = lift + sum(theirs.clip(-lift, 0, out=theirs) for theirs in neighbours)
                after.clip(-lift, net, out=after)  # nor may the week after a cut undo it
            elif neighbours:
                neighbours[0][own > 0] = neighbours[0][own > 0].clip(max=0)
        return coefficients

    def _posterior(self) -> tuple[Floats, Floats]:
        def moments(rows: slice) -> tuple[Floats, Floats]:
            return lift_moments(self.adjusted[rows], self._terms(rows), self.rules)

        batches = thread_map(moments, chunks(len(self.history), _BATCH))
        unseen = ((0, len(self.items) - len(self.history)), (0, 0), (0, 0))
        grams, products = (np.pad(np.concatenate(x), unseen) for x in zip(*batches, strict=True))
        return _shrunk_coefficients(grams, products, self.items, self.priors, self.rules)

    def _terms(self, rows: slice) -> list[Floats]:
        return [term for source in self._sources.values() for term in source(rows)]

    def _places(self, name: str) -> list[int]:
        """Return where the terms of one offer stand among all terms."""
        names = [one for one, source in self._sources.items() for _ in source(slice(1))]
        return [place for place, one in enumerate(names) if one == name]

    @property
    def _offers(self) -> dict[str, float]:
        return self.priors.get("offers", lambda: offer_units(self.history, self.rules))

    @cached_property
    def _sources(self) -> dict[str, _Terms]:
        """A function that builds the terms of each offer, and then of each known number."""
        history, shelves, sources = self.history, self.shelves, dict[str, _Terms]()
        week = history.frequency.periods(7)
        for name, whole in self._offers.items():
            offer = _Offer(_offer(history, name), whole, shelves, shelves.sums(name), week)
            in_past = partial(offer.neighbours_differ, history.periods)
            differ = self.priors.get(f"neighbours differ in {name}", in_past)
            sources[name] = partial(offer.terms, with_neighbours=differ)
            if _PRICE_TERMS.get(name) is cuts_from_origin:
                sources[_ANY_PRICE] = partial(offer.fall_in_price, history)
        for name, (low, high) in self.priors.get("measures", partial(_ranges, history)).items():
            sources[f"number {name}"] = partial(_scaled_measure, history, name, low, high)
        return sources


def offer_units(history: Panel, rules: CalendarRules) -> dict[str, float]:
    """Return the promotions and price cuts, each with the value that counts as one whole offer."""
    past = {name: grid.until(history.periods) for name, grid in promotions(history).items()}
    offers = {f"known {name}": float(np.nanmax(grid.values)) for name, grid in past.items()}
    priced = history.prices is not None and history.planned
    # An elasticity is several log lifts.
    return offers | ({rules.price_term: 1 / 3} if priced else {})


def offer_sums(history: Panel, offer: str, matrix: sparse.csr_array) -> Floats:
    """Return the offer's values over the periods and the horizon, summed by `matrix`'s rows."""
    grid = _offer(history, offer)
    return np.take(matrix @ grid.values[grid.rows], grid.columns, axis=1)


def _offer(history: Panel, offer: str) -> Grid:
    of_prices = _PRICE_TERMS.get(offer)
    grid = of_prices(history) if of_prices else history.known.get(offer.removeprefix("known "))
    if grid is None:
        return Grid.constant(0, len(history), len(history.dates))
    return replace(grid, values=np.nan_to_num(grid.values))


@dataclass(frozen=True, eq=False)
class Shelves:
    """The summed offers of each shelf, which is a category in a store."""

    rows: Ints  # of each series; -1 for one that has yet to sell, and has no neighbours
    sizes: Floats
    sums: Callable[[str], Floats]  # [shelves, periods + horizon], for an offer

    @classmethod
    def within(cls, history: Panel) -> "Shelves":
        rows = shelves(history)
        sums = partial(offer_sums, history, matrix=summing_matrix(rows))
        return cls(rows, np.bincount(rows) * 1.0, sums)


@dataclass(frozen=True, eq=False)
class _Offer:
    """A promotion or the depth of a price cut, in units of one `whole` offer."""

    grid: Grid
    whole: float
    shelves: Shelves
    shelf_sums: Floats
    week: int

    def terms(self, rows: slice, with_neighbours: bool) -> list[Floats]:
        """Return the offer, the fall from its last week, and the neighbours' offers."""
        values = self._values(rows)
        earlier = np.pad(values[:, :-1], ((0, 0), (1, 0)))
        lately = maximum_filter1d(earlier, self.week, axis=1, origin=(self.week - 1) // 2)
        terms = [values, np.maximum(lately - values, 0)]
        return [*terms, self._neighbours_mean(rows, values)] if with_neighbours else terms

    def fall_in_price(self, history: Panel, rows: slice) -> list[Floats]:
        """Return the cut, less the regular price's log rise since the origin."""
        cuts = self._values(rows)
        prices = history.prices.take(rows).dense() if history.prices else np.ones_like(cuts)
        regular = np.log(np.where(prices > 0, prices, np.nan)) / self.whole + cuts
        return [cuts - np.nan_to_num(regular - regular[:, history.periods - 1, None])]

    def neighbours_differ(self, periods: int) -> bool:
        def alike(rows: slice) -> bool:
            values = self._values(rows)
            gaps = self._neighbours_mean(rows, values) - values * (self._neighbour_count(rows) > 0)
            return np.allclose(gaps[:, :periods], 0, atol=1e-4)

        return not all(map(alike, chunks(len(self.grid.rows))))

    def _values(self, rows: slice) -> Floats:
        return self.grid.take(rows).dense() / self.whole

    def _neighbour_count(self, rows: slice) -> Floats:
        shelves = self.shelves.rows[rows, None]
        return (self.shelves.sizes[shelves].astype(np.float32) - 1) * (shelves >= 0)

    def _neighbours_mean(self, rows: slice, values: Floats) -> Floats:
        on_shelf = self.shelf_sums[self.shelves.rows[rows]] / self.whole
        return divide(on_shelf - values, self._neighbour_count(rows))


def _ranges(history: Panel) -> dict[str, list[float]]:
    past = {name: grid.until(history.periods).values for name, grid in measures(history).items()}
    return {name: [float(np.nanmin(seen)), float(np.nanmax(seen))] for name, seen in past.items()}


def _scaled_measure(
    history: Panel, name: str, low: float, high: float, rows: slice
) -> list[Floats]:
    """Return a known number, scaled from -1 to 1 over its past range and capped just beyond it."""
    if name not in history.known:
        return [np.zeros((len(history.listed[rows]), len(history.dates)), np.float32)]
    place = 2 * (history.known[name].take(rows).dense() - low) / (high - low) - 1
    return [np.asarray(np.nan_to_num(place).clip(-1.5, 1.5), np.float32)]


def _shrunk_coefficients(
    grams: Floats, moments: Floats, items: Ints, priors: Priors, rules: CalendarRules
) -> tuple[Floats, Floats]:
    """Return each series' coefficients (the common, its item's and its own) and covariances."""
    identity = np.eye(grams.shape[1])
    precision = grams.sum(axis=0) + identity / rules.lift_deviations[0] ** 2
    common = priors.get("common", lambda: np.linalg.solve(precision, moments.sum(axis=0)).tolist())
    covariances = np.array(priors.get("covariance", lambda: np.linalg.inv(precision).tolist()))
    coefficients = np.zeros(moments.shape) + common
    levels = {"item": np.unique(items, return_inverse=True)[1], "series": np.arange(len(grams))}
    for (level, groups), deviation in zip(levels.items(), rules.lift_deviations[1:], strict=True):
        matrix = summing_matrix(groups)
        gram = (matrix @ grams.reshape(len(grams), -1)).reshape(-1, *grams.shape[1:])
        moment = (matrix @ (moments - grams @ coefficients)[..., 0])[..., None]
        variances = priors.get(f"{level} variances", partial(_variances, gram, moment, deviation))
        own = np.linalg.inv(gram + np.diag(1 / np.array(variances)))
        coefficients += (own @ moment)[groups]
        shrinkage = (identity - own @ gram)[groups]  # how much of the level above's error stays
        covariances = own[groups] + shrinkage @ covariances @ shrinkage.swapaxes(1, 2)
    return coefficients[..., 0], covariances


def _variances(gram: Floats, moment: Floats, deviation: float) -> list[float]:
    """Return each coefficient's variance between the groups, by expectation-maximisation."""
    variances = np.full(gram.shape[1], deviation**2)
    for _ in range(9 if len(gram) > 1 else 0):
        covariance = np.linalg.inv(gram + np.diag(1 / variances))
        variances = ((covariance @ moment)[..., 0] ** 2 + covariance.diagonal(0, 1, 2)).mean(axis=0)
    return list(map(float, variances))

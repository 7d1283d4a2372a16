"""What promotions, prices and known numbers do to each series, beyond what they do to its group.

A regression of each series' log sales, on the innovations of exponential smoothing as in
`effects`. Its coefficients are shrunk towards those of the same item in other stores, and those
towards the ones of all series (a hierarchical linear model, fitted by expectation-maximisation).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.offers import measures, price_cuts, promotions, shelves
from m5lgb.data.panel import Panel
from m5lgb.execution.local import thread_map
from m5lgb.steps.prepare.calendar.lift_moments import lift_moments
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.rules import CalendarRules

PRICE_CUTS, LASTING_CUTS = "price cuts", "lasting price cuts"
_BATCH = 32  # series whose terms are built at once; those of all would outweigh the sales
# Some of the regression's terms for some series, each [series, periods + horizon].
_Terms = Callable[[slice], list[Floats]]


def lift_factors(
    history: Panel,
    adjusted: Floats,
    items: Ints,
    shelves: "Shelves",
    rules: CalendarRules,
    priors: Priors,
) -> Floats | None:
    """Return the lifts [series, periods + horizon], from deseasonalized sales (NaN if unknown)."""
    if not (sources := list(_terms(history, shelves, priors, rules))):
        return None

    def terms(rows: slice) -> list[Floats]:
        return [term for source in sources for term in source(rows)]

    spans = list(chunks(len(history), _BATCH))
    moments = thread_map(lambda rows: lift_moments(adjusted[rows], terms(rows), rules), spans)
    grams, products = (np.concatenate(batches) for batches in zip(*moments, strict=True))
    coefficients = _shrunk_coefficients(grams, products, items, priors, rules).astype(np.float32)

    def factors(rows: slice) -> Floats:
        logs = sum(coefficients[rows, index, None] * term for index, term in enumerate(terms(rows)))
        lifts = np.exp(np.clip(logs, -np.log(rules.largest_lift), np.log(rules.largest_lift)))
        return np.asarray(lifts / np.median(lifts, axis=1, keepdims=True), np.float32)

    return np.concatenate(thread_map(factors, spans))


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
    if offer in (PRICE_CUTS, LASTING_CUTS):
        grid = price_cuts(history, offer == LASTING_CUTS)
    else:
        grid = history.known.get(offer.removeprefix("known "))
    if grid is None:
        return Grid.constant(0, len(history), len(history.dates))
    return replace(grid, values=np.nan_to_num(grid.values))


@dataclass(frozen=True, eq=False)
class Shelves:
    """The summed offers of each shelf, which is a category in a store."""

    rows: Ints  # of each series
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

    def neighbours_differ(self) -> bool:
        def alike(rows: slice) -> bool:
            values = self._values(rows)
            same = values * (self._neighbour_count(rows) > 0)
            return np.allclose(self._neighbours_mean(rows, values), same, atol=1e-4)

        return not all(map(alike, chunks(len(self.grid.rows))))

    def _values(self, rows: slice) -> Floats:
        return self.grid.take(rows).dense() / self.whole

    def _neighbour_count(self, rows: slice) -> Floats:
        return self.shelves.sizes[self.shelves.rows[rows], None].astype(np.float32) - 1

    def _neighbours_mean(self, rows: slice, values: Floats) -> Floats:
        on_shelf = self.shelf_sums[self.shelves.rows[rows]] / self.whole
        return divide(on_shelf - values, self._neighbour_count(rows))


def _terms(
    history: Panel, shelves: Shelves, priors: Priors, rules: CalendarRules
) -> Iterator[_Terms]:
    """Yield a function that builds the terms of each offer, and then of each known number."""
    week = history.frequency.periods(7)
    for name, whole in priors.get("offers", lambda: offer_units(history, rules)).items():
        offer = _Offer(_offer(history, name), whole, shelves, shelves.sums(name), week)
        differ = priors.get(f"neighbours differ in {name}", offer.neighbours_differ)
        yield partial(offer.terms, with_neighbours=differ)
    for name, (low, high) in priors.get("measures", partial(_ranges, history)).items():
        yield partial(_scaled_measure, history, name, low, high)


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
) -> Floats:
    """Return each series' coefficients: the common ones, plus its item's, plus its own."""
    ridge = np.eye(grams.shape[1]) / rules.lift_deviations[0] ** 2
    common = priors.get(
        "common", lambda: np.linalg.solve(grams.sum(axis=0) + ridge, moments.sum(axis=0)).tolist()
    )
    coefficients = np.zeros(moments.shape) + common
    levels = {"item": np.unique(items, return_inverse=True)[1], "series": np.arange(len(grams))}
    for (level, groups), deviation in zip(levels.items(), rules.lift_deviations[1:], strict=True):
        matrix = summing_matrix(groups)
        gram = (matrix @ grams.reshape(len(grams), -1)).reshape(-1, *grams.shape[1:])
        moment = (matrix @ (moments - grams @ coefficients)[..., 0])[..., None]
        variances = priors.get(f"{level} variances", partial(_variances, gram, moment, deviation))
        coefficients += np.linalg.solve(gram + np.diag(1 / np.array(variances)), moment)[groups]
    return np.asarray(coefficients[..., 0])


def _variances(gram: Floats, moment: Floats, deviation: float) -> list[float]:
    """Return each coefficient's variance between the groups, by expectation-maximisation."""
    variances = np.full(gram.shape[1], deviation**2)
    for _ in range(9 if len(gram) > 1 else 0):
        covariance = np.linalg.inv(gram + np.diag(1 / variances))
        variances = ((covariance @ moment)[..., 0] ** 2 + covariance.diagonal(0, 1, 2)).mean(axis=0)
    return list(map(float, variances))

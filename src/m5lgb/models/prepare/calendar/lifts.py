"""What promotions, prices and known numbers do to each series, beyond what they do to its group.

A regression of each series' log sales, on the innovations of exponential smoothing as in
`effects`. Its coefficients are shrunk towards those of the same item in other stores, and those
towards the ones of all series (a hierarchical linear model, fitted by expectation-maximisation).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.offers import measures, price_cuts, promotions, shelves
from m5lgb.data.panel import Panel
from m5lgb.engines.local import side_by_side
from m5lgb.models.prepare.calendar.lift_moments import lift_moments
from m5lgb.models.prepare.calendar.priors import Priors
from m5lgb.models.prepare.calendar.rules import CalendarRules

PRICE_CUTS, LASTING_CUTS = "price cuts", "lasting price cuts"


def lift_factors(
    history: Panel,
    adjusted: Floats,
    items: Ints,
    shelves: "Shelves",
    rules: CalendarRules,
    priors: Priors,
) -> Floats | None:
    """[series, periods + horizon], from `adjusted` sales that are NaN where unknown."""
    terms = list(_terms(history, shelves, priors, rules))
    if not terms:
        return None
    moments = side_by_side(
        lambda rows: lift_moments(adjusted[rows], [term[rows] for term in terms], rules),
        chunks(len(history), 32),
    )
    grams, products = (np.concatenate(batches) for batches in zip(*moments, strict=True))
    coefficients = _hierarchical(grams, products, items, priors, rules).astype(np.float32)
    logs = sum(coefficients[:, [index]] * term for index, term in enumerate(terms))
    factors = np.exp(np.clip(logs, -np.log(rules.largest_lift), np.log(rules.largest_lift)))
    return np.asarray(factors / np.median(factors, axis=1, keepdims=True))


def offers_of(history: Panel, rules: CalendarRules) -> dict[str, float]:
    """The promotions and price cuts, each with the value that counts as one whole offer."""
    past = {name: grid.until(history.periods) for name, grid in promotions(history).items()}
    offers = {f"known {name}": float(np.nanmax(grid.values)) for name, grid in past.items()}
    priced = history.prices is not None and history.planned
    return offers | (
        {cuts_in(rules): 1 / 3} if priced else {}
    )  # an elasticity is several log lifts


def cuts_in(rules: CalendarRules) -> str:
    return LASTING_CUTS if rules.cuts_last else PRICE_CUTS


def offer_values(history: Panel, offer: str) -> Floats:
    if offer in (PRICE_CUTS, LASTING_CUTS):
        grid = price_cuts(history, offer == LASTING_CUTS)
    else:
        grid = history.known.get(offer.removeprefix("known "))
    if grid is None:
        return np.zeros((len(history), len(history.dates)), np.float32)
    return replace(grid, values=np.nan_to_num(grid.values)).dense()


@dataclass(frozen=True, eq=False)
class Shelves:
    """The offers of each series' neighbours, with its own: those of its category in its store."""

    rows: Ints  # of each series
    sizes: Floats
    sums: Callable[[str], Floats]  # [shelves, periods + horizon], for an offer

    @classmethod
    def within(cls, history: Panel) -> "Shelves":
        rows = shelves(history)
        matrix = summing_matrix(rows)
        return cls(rows, np.bincount(rows) * 1.0, lambda name: matrix @ offer_values(history, name))


def _terms(
    history: Panel, shelves: Shelves, priors: Priors, rules: CalendarRules
) -> Iterator[Floats]:
    """Each promotion and the depth of a price cut; their last week; the neighbours' ones; and
    each known number."""
    week, others = (
        history.frequency.periods(7),
        shelves.sizes[shelves.rows, None].astype(np.float32) - 1,
    )
    for offer, whole in priors.get("offers", lambda: offers_of(history, rules)).items():
        values = offer_values(history, offer) / whole
        yield values
        earlier = np.pad(values[:, :-1], ((0, 0), (1, 0)))
        lately = maximum_filter1d(earlier, week, axis=1, origin=(week - 1) // 2)
        yield np.maximum(lately - values, 0)
        neighbours = divide((shelves.sums(offer) / whole)[shelves.rows] - values, others)
        if priors.get(
            f"neighbours differ in {offer}", partial(_differ, neighbours, values, others)
        ):
            yield neighbours
    if rules.measures_lift:
        for name, (low, high) in priors.get("measures", partial(_ranges, history)).items():
            yield _within(history, name, low, high)


def _ranges(history: Panel) -> dict[str, list[float]]:
    past = {name: grid.until(history.periods).values for name, grid in measures(history).items()}
    return {name: [float(np.nanmin(seen)), float(np.nanmax(seen))] for name, seen in past.items()}


def _within(history: Panel, name: str, low: float, high: float) -> Floats:
    """From -1 to 1 over the range that was learned from. No effect is followed far beyond it."""
    if name not in history.known:
        return np.zeros((len(history), len(history.dates)), np.float32)
    place = 2 * (history.known[name].dense() - low) / (high - low) - 1
    return np.asarray(np.nan_to_num(place).clip(-1.5, 1.5), np.float32)


def _differ(neighbours: Floats, values: Floats, others: Floats) -> bool:
    spans = chunks(len(values))
    return not all(
        np.allclose(neighbours[s], values[s] * (others[s] > 0), atol=1e-4) for s in spans
    )


def _hierarchical(
    grams: Floats, moments: Floats, items: Ints, priors: Priors, rules: CalendarRules
) -> Floats:
    """Each level explains what the one above it has left."""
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
    """Of each coefficient between the groups, by expectation-maximisation."""
    variances = np.full(gram.shape[1], deviation**2)
    for _ in range(9 if len(gram) > 1 else 0):
        covariance = np.linalg.inv(gram + np.diag(1 / variances))
        variances = ((covariance @ moment)[..., 0] ** 2 + covariance.diagonal(0, 1, 2)).mean(axis=0)
    return list(map(float, variances))

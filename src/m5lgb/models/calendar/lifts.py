"""What promotions and prices do to each series, beyond what they do to its group.

A regression of each series' log sales, on the innovations of exponential smoothing as in
`effects`. Its coefficients are shrunk towards those of the same item in other stores, and those
towards the ones of all series (a hierarchical linear model, fitted by expectation-maximisation).
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from m5lgb.data.arrays import Floats, Ints, chunks, divide, known_mean
from m5lgb.data.hierarchy import summing_matrix
from m5lgb.data.offers import price_cuts, promotions, shelves
from m5lgb.data.panel import Panel
from m5lgb.engines.local import side_by_side

_LEVEL_RATE = 0.1
_OFFSET = 0.01  # of the mean, added with half a unit so that a zero has a logarithm
_OUTLIER = 3.0  # deviations, beyond which a period loses weight
_PRIORS = (1.0, 0.1, 0.1)  # deviations of a coefficient: over all, between items, between stores
_LARGEST = np.log(50)  # of a lift


def lift_factors(history: Panel, adjusted: Floats, items: Ints) -> Floats | None:
    """[series, periods + horizon], from `adjusted` sales that are NaN where unknown."""
    terms = list(_terms(history, shelves(history)))
    if not terms:
        return None
    parts = side_by_side(
        lambda rows: _moments(adjusted[rows], [term[rows] for term in terms]),
        chunks(len(history), 32),
    )
    grams, moments = (np.concatenate(own) for own in zip(*parts, strict=True))
    coefficients = _hierarchical(grams, moments, items).astype(np.float32)
    logs = sum(coefficients[:, [index]] * term for index, term in enumerate(terms))
    factors = np.exp(np.clip(logs, -_LARGEST, _LARGEST))
    return np.asarray(factors / np.median(factors, axis=1, keepdims=True))


def _terms(history: Panel, stores: Ints) -> Iterator[Floats]:
    """Each promotion and the depth of a price cut; their last week; and the neighbours' ones."""
    week, matrix = history.frequency.periods(7), summing_matrix(stores)
    for values in _offers(history):
        yield values
        earlier = np.pad(values[:, :-1], ((0, 0), (1, 0)))
        lately = maximum_filter1d(earlier, week, axis=1, origin=(week - 1) // 2)
        yield np.maximum(lately - values, 0)
        count = np.bincount(stores)[stores, None].astype(np.float32)
        neighbours = divide((matrix @ values)[stores] - values, count - 1)
        parts = chunks(len(values))
        if not all(
            np.allclose(neighbours[p], values[p] * (count[p] > 1), atol=1e-4) for p in parts
        ):
            yield neighbours


def _offers(history: Panel) -> Iterator[Floats]:
    for grid in promotions(history).values():
        yield np.nan_to_num(grid.dense()) / np.nanmax(grid.until(history.periods).values)
    if cuts := price_cuts(history):
        yield 3 * cuts.dense()  # an elasticity is several times the log lift of a flag


def _moments(sales: Floats, terms: list[Floats]) -> tuple[Floats, Floats]:
    """Each series' X'X and X'y over its error variance, with outliers weighed down."""
    logs = np.log(sales + _OFFSET * known_mean(sales, 1, 1.0)[:, None] + np.float32(0.5))
    known = ~np.isnan(logs)
    table = np.stack([*(term[:, : logs.shape[1]] for term in terms), np.nan_to_num(logs)], axis=1)
    fading = np.array([1, _LEVEL_RATE - 1], np.float32)
    one = np.ones(1, np.float32)
    seen = lfilter(one, fading, known.astype(np.float32))[:, None, :-1]
    level = lfilter(one, fading, table * known[:, None])[..., :-1] / (seen + np.float32(1e-9))
    usable = known[:, 1:] & (seen[:, 0] > 0.5)
    errors = (table[..., 1:] - level) * usable[:, None]
    design, response, weight = errors[:, :-1], errors[:, -1], usable.astype(np.float32)
    for _ in range(2):
        weighted = design * weight[:, None]
        gram = (weighted @ design.swapaxes(1, 2)).astype(np.float64)
        moment = (weighted @ response[..., None]).astype(np.float64)
        own = np.linalg.solve(gram + np.eye(len(terms)), moment).astype(np.float32)
        residual = response - (own * design).sum(axis=1)
        variance = ((weight * residual**2).sum(axis=1) + 1e-2) / (weight.sum(axis=1) + 1e-2)
        weight = usable / np.maximum(residual**2 / (_OUTLIER**2 * variance[:, None]), 1)
    return gram / variance[:, None, None], moment / variance[:, None, None]


def _hierarchical(grams: Floats, moments: Floats, items: Ints) -> Floats:
    """Each level explains what the one above it has left."""
    coefficients = np.zeros(moments.shape)
    levels = (
        np.zeros(len(grams), int),
        np.unique(items, return_inverse=True)[1],
        np.arange(len(grams)),
    )
    for groups, prior in zip(levels, _PRIORS, strict=True):
        matrix = summing_matrix(groups)
        gram = (matrix @ grams.reshape(len(grams), -1)).reshape(-1, *grams.shape[1:])
        moment = (matrix @ (moments - grams @ coefficients)[..., 0])[..., None]
        variances = np.full(grams.shape[1], prior**2)
        for _ in range(10 if len(gram) > 1 else 1):
            covariance = np.linalg.inv(gram + np.diag(1 / variances))
            change = covariance @ moment
            variances = (change[..., 0] ** 2 + covariance.diagonal(0, 1, 2)).mean(axis=0)
        coefficients += change[groups]
    return coefficients[..., 0]

"""Paths of several series' demand that may be added up.

Orders take each series alone, so their paths share one set of draws, and sums of those would be
far too wide. Here a common factor ties the series only as closely as their sum's forecast says.
"""

import numpy as np
from scipy import special

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.data.panel import Panel
from m5lgb.inventory.paths import Paths
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.pooling import correlation

_ONE_DEVIATION = (0.16, 0.84)  # the quantiles between which a spread is measured


def node_paths(history: Panel, forecast: Forecast, node: int, rows: Ints, count: int) -> Floats:
    """Return the demand of the series that a node sums, as [periods, rows, count]."""
    periods, hierarchy = history.horizon, history.hierarchy
    paths = Paths(history, forecast, np.full(len(history), periods))
    if len(rows) == 1:
        return paths.draw(rows, 0, periods, count)
    outcomes = paths.marginals.outcomes(rows, paths.steps(periods), count)
    share = _common_share(outcomes, _deviations(forecast, node))
    level = next(n for n in hierarchy.numbers if node < hierarchy.span(n).stop)
    lasting = correlation(history, level, periods)[node - hierarchy.span(level).start]
    # Each series keeps its correlation between periods, of which the common factor gives a part.
    own = correlation(history, len(history.levels), periods)[rows, None]
    own = divide(own - share * lasting, np.full_like(own, 1 - share)).clip(0, 1)
    rng = np.random.default_rng(0)
    common_level, own_level = rng.normal(size=count), rng.normal(size=(len(rows), count))
    for outcome in outcomes:
        common = _mixed(common_level, rng.normal(size=count), lasting)
        scores = _mixed(common, _mixed(own_level, rng.normal(size=outcome.shape), own), share)
        np.put_along_axis(outcome, scores.argsort(axis=1), outcome.copy(), axis=1)
    return outcomes


def _mixed(shared: Floats, separate: Floats, share: Floats | float) -> Floats:
    """Return standard normal scores that have this share of their variance from `shared`."""
    return np.asarray(np.sqrt(share) * shared + np.sqrt(1 - share) * separate)


def _deviations(forecast: Forecast, node: int) -> Floats:
    """Return a node's standard deviation in each period, as its quantiles imply it."""
    assert forecast.quantiles is not None
    probabilities = np.array(forecast.probabilities)
    low = int(np.abs(probabilities[:-1] - _ONE_DEVIATION[0]).argmin())
    high = low + 1 + int(np.abs(probabilities[low + 1 :] - _ONE_DEVIATION[1]).argmin())
    width = forecast.quantiles[node, :, high] - forecast.quantiles[node, :, low]
    return np.asarray(width / np.diff(special.ndtri(probabilities[[low, high]])))


def _common_share(outcomes: Floats, deviations: Floats) -> float:
    """Return the correlation of the series' normal scores at which their sum has these deviations.

    The sum's variance is about the series' own, plus that correlation times the products of each
    pair's slopes on their scores.
    """
    count = outcomes.shape[2]
    slopes = outcomes @ special.ndtri((np.arange(count) + 0.5) / count).astype(np.float32) / count
    pairs = (slopes.sum(axis=1) ** 2 - (slopes**2).sum(axis=1)).sum()
    missing = np.nansum(deviations**2 - outcomes.var(axis=2).sum(axis=1))
    return float(np.clip(missing / pairs, 0, 1)) if pairs > 0 else 0.0

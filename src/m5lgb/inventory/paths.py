"""Paths of demand: each period's distribution, with the periods tied by a Gaussian copula."""

from functools import cache
from math import ceil, log2

import numpy as np
import scipy
from scipy import special

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.inventory.marginals import Marginals
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.pooling import correlation

# Series share their draws, so the root of a correlation is rounded to so many steps. The root,
# because over a month even a correlation of 0.03 doubles the variance.
_CORRELATIONS = 20
_DIMENSIONS = 256  # of the draws at a time, so that a path does not depend on its length


class Paths:
    """The draws have a fixed seed, so an order is the same every time.

    `spans` are the periods within which each series' correlation is measured.
    """

    def __init__(self, history: Panel, forecast: Forecast, spans: Ints) -> None:
        self.history, self.marginals = history, Marginals(history, forecast)
        shared = correlation(history, len(history.levels), spans)
        self._ties = np.rint(np.sqrt(shared) * _CORRELATIONS).astype(int)

    def draw(self, rows: Ints, first: int, periods: int, count: int) -> Floats:
        """Return demand as [periods, rows, count], from the period `first` of the horizon."""
        outcomes = self.marginals.outcomes(rows, self.steps(first + periods)[first:], count)
        ties = self._ties[rows]
        for tie in np.unique(ties).tolist():
            alike = np.flatnonzero(ties == tie)
            for period, outcome in enumerate(outcomes):
                outcome[alike] = outcome[alike].take(_ranks(tie, period, count), axis=1)
        return outcomes

    def expected(self, periods: int) -> Floats:
        """Return the forecast's mean as [series, periods]."""
        return self.marginals.mean[:, self.steps(periods)]

    def steps(self, periods: int) -> Ints:
        """Return the horizon's step for each period ahead. Past its end, a season repeats."""
        horizon, steps = self.history.horizon, np.arange(periods)
        season = min(self.history.frequency.season, horizon)
        return np.where(steps < horizon, steps, horizon - season + (steps - horizon) % season)


@cache
def _ranks(tie: int, period: int, count: int) -> Ints:
    """Return which of a period's outcomes each path takes: each once, as in a Latin hypercube."""
    block, place = divmod(1 + period, _DIMENSIONS)
    root = tie / _CORRELATIONS
    scores = root * _scores(0, count)[0] + np.sqrt(1 - root**2) * _scores(block, count)[place]
    return np.asarray(scores.argsort().argsort())


@cache
def _scores(block: int, count: int) -> Floats:
    """Return standard normal [dimensions, paths], more evenly spread than random draws."""
    points = scipy.stats.qmc.Sobol(_DIMENSIONS, rng=block).random_base2(ceil(log2(count)))
    return np.asarray(special.ndtri(points[:count]).T)

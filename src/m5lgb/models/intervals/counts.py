"""The zero-inflated negative binomial distribution, whose extra zeros stand for stock-outs.

With probability `empty` nothing sells. Otherwise sales are negative binomial, with mean
mu = mean / (1 - empty) and variance mu + mu^2 / size. So `mean` is the overall mean.
"""

from collections.abc import Sequence
from math import lgamma

import numpy as np
import scipy

from m5lgb.data.arrays import Bools, Floats
from m5lgb.data.compiled import compiled

_MAX_RECURRENCE_MEAN = 20_000  # up to here, summing the pmf is quicker than SciPy's root finder
_MAX_COUNT = 200_000  # ten times that mean; the rare longer tail is left to SciPy
_MOST_FACTORS = 24  # up to this count, a product is quicker than the gamma function
_HUGE = 1e200
_TINY = 1e-300  # keeps the logarithm finite when a probability underflows


def log_probability(sales: Floats, mean: Floats, size: Floats, empty: Floats) -> Floats:
    """log P(sales), where P(k) = empty * [k = 0] + (1 - empty) * NB(k).

    NB(k) = C(k + size - 1, k) * odds^k / (1 + odds)^(k + size), with odds = mu / size.
    """
    arrays = np.broadcast_arrays(sales, mean, size, empty)
    sales, mean, size, empty = (np.ravel(array).astype(np.float64) for array in arrays)
    logs = np.empty(arrays[0].shape)
    _log_probabilities(sales, mean, size, empty, logs.ravel())
    return logs


@compiled
def _log_probabilities(
    sales: Floats, mean: Floats, size: Floats, empty: Floats, out: Floats
) -> None:
    for row, k in enumerate(sales):
        odds = mean[row] / (1 - empty[row]) / size[row]
        log_zero = -size[row] * np.log1p(odds)
        if not k > 0:
            out[row] = np.log(empty[row] + (1 - empty[row]) * np.exp(log_zero) + _TINY)
        elif k <= _MOST_FACTORS and k == int(k):
            product = 1 - empty[row]
            for count in range(int(k)):
                product *= (size[row] + count) * odds / ((count + 1) * (1 + odds))
            out[row] = log_zero + np.log(product)
        else:
            log_binomial = lgamma(k + size[row]) - lgamma(size[row]) - lgamma(k + 1)
            log_odds = k * np.log(odds / (1 + odds))
            out[row] = np.log1p(-empty[row]) + log_binomial + log_zero + log_odds


def quantiles(mean: Floats, size: Floats, empty: Floats, probabilities: Sequence[float]) -> Floats:
    """The smallest counts that reach each probability: [*mean.shape, probabilities]."""
    mu, size, empty = (
        np.ravel(array) for array in np.broadcast_arrays(mean / (1 - empty), size, empty)
    )
    # The extra zeros come first, so probability p is this quantile of the negative binomial.
    targets = (np.asarray(probabilities) - empty[:, None]) / (1 - empty[:, None])
    counts, unsolved = np.zeros(targets.shape, np.float32), np.empty(len(mu), bool)
    _sum_up(mu.astype(np.float64), size.astype(np.float64), targets, counts, unsolved)
    if unsolved.any():
        mu, size = mu[unsolved, None], size[unsolved, None]
        exact = scipy.stats.nbinom.ppf(np.maximum(targets[unsolved], 0), size, size / (size + mu))
        counts[unsolved] = np.maximum(exact, 0)
    return counts.reshape(*np.shape(mean), -1)


@compiled
def _sum_up(mean: Floats, size: Floats, targets: Floats, counts: Floats, unsolved: Bools) -> None:
    """Quantiles by summing NB(k) = NB(k - 1) * (size + k - 1) / k * mean / (mean + size).

    Probabilities are counted in a unit that grows, since NB(0) may be too small for a float.
    """
    for row in range(len(mean)):
        failure = mean[row] / (mean[row] + size[row])
        log_unit = size[row] * np.log1p(-failure)
        count, cdf, pmf, unit = 0, 1.0, 1.0, np.exp(log_unit)
        reachable = mean[row] <= _MAX_RECURRENCE_MEAN and np.isfinite(log_unit)
        for place in range(targets.shape[1] if reachable else 0):
            while cdf * unit < targets[row, place] and count < _MAX_COUNT:
                count += 1
                pmf *= failure * (size[row] + count - 1) / count
                cdf += pmf
                if cdf > _HUGE:
                    log_unit += np.log(cdf)
                    cdf, pmf, unit = 1.0, pmf / cdf, np.exp(log_unit)
            counts[row, place] = count
        unsolved[row] = count == _MAX_COUNT or not (reachable or np.isnan(log_unit))

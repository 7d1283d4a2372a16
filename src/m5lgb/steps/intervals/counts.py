"""The zero-inflated negative binomial distribution, whose extra zeros stand for stock-outs.

With probability `empty` nothing sells. Otherwise sales are negative binomial, with mean
mu = mean / (1 - empty) and variance mu + mu^2 / size. So `mean` is the overall mean.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from scipy.special import gammaln, xlogy

from m5lgb.data.arrays import Bools, Floats
from m5lgb.data.compiled import compiled

_MAX_SUMMED = 20_000  # up to this count, summing the pmf is quicker than SciPy's root finder
_TINY = 1e-300  # keeps the logarithm finite when a probability underflows


def log_probability(sales: Floats, mean: Floats, size: Floats, empty: Floats) -> Floats:
    """Return log P(sales), where P(k) = empty * [k = 0] + (1 - empty) * NB(k).

    NB(k) = C(k + size - 1, k) * odds^k / (1 + odds)^(k + size), with odds = mu / size.
    """
    sales = np.asarray(sales, np.float64)
    odds = mean / (1 - empty) / size
    log_binomial = gammaln(sales + size) - gammaln(size) - gammaln(sales + 1)
    logs = log_binomial + xlogy(sales, odds) - (sales + size) * np.log1p(odds)
    log_zero = np.log(empty + (1 - empty) * np.exp(logs) + _TINY)
    return np.asarray(np.where(sales > 0, np.log1p(-empty) + logs, log_zero))


def quantiles(mean: Floats, size: Floats, empty: Floats, probabilities: Sequence[float]) -> Floats:
    """Return the smallest counts that reach each probability: [*mean.shape, probabilities]."""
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
    """Find quantiles by summing NB(k) = NB(k - 1) * (size + k - 1) / k * mean / (mean + size).

    Large counts are left `unsolved`, as are those whose NB(0) is too small for a float.
    """
    for row in range(len(mean)):
        failure = mean[row] / (mean[row] + size[row])
        count, pmf = 0, np.exp(size[row] * np.log1p(-failure))
        cdf, large = pmf, pmf < _TINY or mean[row] > _MAX_SUMMED
        for place in range(0 if large else targets.shape[1]):
            while cdf < targets[row, place] and count < _MAX_SUMMED:
                count += 1
                pmf *= failure * (size[row] + count - 1) / count
                cdf += pmf
            counts[row, place] = count
        unsolved[row] = large or count == _MAX_SUMMED

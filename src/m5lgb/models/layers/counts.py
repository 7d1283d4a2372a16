"""The negative binomial distribution, with extra zeros for stock-outs."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from m5lgb.data.arrays import Floats

_STEPWISE_MEAN = 60  # up to here, adding probabilities is far quicker than SciPy's root finder
_STEPS = 600


def log_probability(sales: Floats, mean: Floats, size: Floats, empty: Floats) -> Floats:
    """`mean` is the overall mean; with chance `empty` the shelf is bare and nothing sells."""
    odds = mean / (1 - empty) / size
    zero = -size * np.log1p(odds)
    ways = special.gammaln(sales + size) - special.gammaln(size) - special.gammaln(sales + 1)
    stocked = np.log1p(-empty) + ways + zero + sales * (np.log(odds) - np.log1p(odds))
    return np.where(sales > 0, stocked, np.log(empty + (1 - empty) * np.exp(zero) + 1e-300))


def quantiles(mean: Floats, size: Floats, empty: Floats, probabilities: Sequence[float]) -> Floats:
    """The smallest counts that reach each probability: [*mean.shape, probabilities]."""
    stocked_mean, size, empty = (
        np.ravel(array) for array in np.broadcast_arrays(mean / (1 - empty), size, empty)
    )
    wanted = (np.asarray(probabilities) - empty[:, None]) / (1 - empty[:, None])
    counts, rest = _stepwise(stocked_mean, size, wanted)
    success = size[rest] / (size[rest] + stocked_mean[rest])
    exact = stats.nbinom.ppf(np.maximum(wanted[rest], 0), size[rest, None], success[:, None])
    counts[rest] = np.maximum(exact, 0)
    return counts.reshape(*np.shape(mean), -1)


def _stepwise(mean: Floats, size: Floats, wanted: Floats) -> tuple[Floats, np.ndarray]:
    """Walks up the counts, dropping each row once it is done. Also gives the rows left over."""
    counts, rows = np.zeros(wanted.shape, np.float32), np.flatnonzero(mean <= _STEPWISE_MEAN)
    failure = (mean / (mean + size))[rows]
    mass = np.exp(size[rows] * np.log1p(-failure))
    total = mass.copy()
    for count in range(1, _STEPS):
        going = total < wanted[rows, -1]
        rows, failure, mass, total = rows[going], failure[going], mass[going], total[going]
        if not len(rows):
            break
        counts[rows] += total[:, None] < wanted[rows]
        mass *= failure * (size[rows] + count - 1) / count
        total += mass
    return counts, np.concatenate([rows, np.flatnonzero(mean > _STEPWISE_MEAN)])

"""Extends a few quantiles of single periods to a distribution, and to that of their total."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import special

from m5lgb.data.arrays import Floats, chunks, divide
from m5lgb.steps.intervals import counts

_WIDEST, _NARROWEST = 0.01, 1e6  # shapes of a gamma law, and sizes of a negative binomial
_HEAVY_TAILS = 1.4  # sales' tails against a normal law's, for the same middle


def interpolation(probabilities: Sequence[float], scores: Floats) -> Floats:
    """Return weights [probabilities, scores] that interpolate quantiles at normal scores."""
    line = scipy.interpolate.make_interp_spline(
        special.ndtri(probabilities), np.eye(len(probabilities)), k=1
    )
    return np.asarray(line(scores).T)


def at_probabilities(quantiles: Floats, given: Sequence[float], wanted: Sequence[float]) -> Floats:
    """Return the `wanted` quantiles, taking their square roots as linear in the normal score.

    Each tail continues the slope from the middle quantile to the outermost.
    """
    scores, targets, middle = special.ndtri(given), special.ndtri(wanted), len(given) // 2
    weights = np.array([np.interp(targets, scores, unit) for unit in np.eye(len(given))])
    for end, inner in ((0, middle), (-1, (len(given) - 1) // 2)):
        beyond = _HEAVY_TAILS * np.maximum(
            (targets - scores[end]) / (scores[end] - scores[inner]), 0
        )
        weights[end] += beyond
        weights[inner] -= beyond
    return np.asarray(np.maximum(np.sqrt(quantiles) @ weights, 0) ** 2)


def variances(quantiles: Floats, probabilities: Sequence[float]) -> Floats:
    """Return each period's variance, by Gauss-Hermite quadrature less its outermost points."""
    scores, weights = np.polynomial.hermite_e.hermegauss(21)
    line, weights = interpolation(probabilities, scores[4:-4]), weights[4:-4] / weights[4:-4].sum()
    values = (np.maximum(quantiles[rows] @ line, 0) for rows in chunks(len(quantiles)))
    return np.concatenate([np.maximum(v**2 @ weights - (v @ weights) ** 2, 0) for v in values])


@dataclass(frozen=True, eq=False)
class Total:
    """Demand over several periods: negative binomial, or a gamma for fractional sales.

    Quantiles do not add, but means and covariances do.
    """

    mean: Floats
    variance: Floats
    counted: bool

    @classmethod
    def over(cls, mean: Floats, variance: Floats, shared: Floats, counted: bool) -> "Total":
        """Return the total over the last axis, whose periods have the correlation `shared`."""
        together = np.sqrt(variance).sum(axis=-1) ** 2
        return cls(
            mean.sum(axis=-1), (1 - shared) * variance.sum(axis=-1) + shared * together, counted
        )

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        if self.counted:
            return counts.quantiles(self.mean, self._shape, np.zeros(1), probabilities)
        shape = self._shape[..., None]
        return np.asarray(
            scipy.stats.gamma.ppf(probabilities, shape) * self.mean[..., None] / shape
        )

    def tails(self, sold: Floats) -> tuple[Floats, Floats]:
        """Return the chances of selling `sold` or less, and of selling `sold` or more."""
        mean, shape = np.maximum(self.mean, 1e-9), self._shape
        if self.counted:
            law: Any = scipy.stats.nbinom(shape, np.minimum(shape / (shape + mean), 1 - 1e-12))
            return law.cdf(sold.round()), law.sf(sold.round() - 1)
        # A gamma gives no chance to nothing at all, which for a slow seller is common.
        law = scipy.stats.gamma(shape, scale=mean / shape)
        return law.cdf(np.maximum(sold, 0.1 * mean)), law.sf(sold)

    @property
    def _shape(self) -> Floats:
        spare = self.variance - self.mean * self.counted
        return np.clip(divide(self.mean**2, spare, _NARROWEST), _WIDEST, _NARROWEST)

"""Ridge regressions for many series, each shrunk towards the regression of the average series."""

import numpy as np
from scipy import linalg

from m5lgb.data.arrays import Bools, Floats

# The starting spread of coefficients between series, as a share of each term's prior standard
# deviation. Under 1, since series are expected to share most of an effect.
_BETWEEN_SERIES_SHARE = 0.7
# From this many series, one eigendecomposition replaces a Cholesky factorisation for each.
_MIN_SERIES_FOR_EIGEN = 10


class PooledRidge:
    """Ridge fits on `common` [terms, periods] and `per_series` [series, terms, periods] terms.

    A hierarchical linear model (Lindley and Smith, 1972), with diagonal prior precisions:

        y[s] = X[s] beta[s] + noise,  noise ~ N(0, variance[s])
        beta[s] ~ N(average, 1 / own_precision)
        average ~ N(0, 1 / average_precision)

    `deviations` are the starting prior standard deviations of `average`. Each `solve` re-estimates
    both precisions (empirical Bayes): terms that do nothing on average are shrunk harder, and
    those in which the series differ are shrunk less.
    """

    def __init__(
        self, common: Floats, per_series: Floats, missing: Bools, deviations: Floats
    ) -> None:
        self.common, self.per_series, self.seen = common, per_series * ~missing[:, None], ~missing
        self.average_precision: Floats = 1 / deviations**2
        self.own_precision: Floats = self.average_precision / _BETWEEN_SERIES_SHARE**2
        # The Gram matrix X'X of a series has three blocks: common, cross and own.
        self.cross = (self.per_series.reshape(-1, common.shape[1]) @ common.T).reshape(
            *per_series.shape[:2], len(common)
        )
        self.own_grams = self.per_series @ self.per_series.swapaxes(1, 2)
        # Series with the same gaps, which is usually most of them, share the common block.
        rows_by_gaps: dict[bytes, list[int]] = {}
        for row, gaps in enumerate(missing):
            rows_by_gaps.setdefault(gaps.tobytes(), []).append(row)
        full_gram = common @ common.T
        absent = ((rows, common[:, missing[rows[0]]]) for rows in rows_by_gaps.values())
        self.groups = [(rows, full_gram - terms @ terms.T) for rows, terms in absent]

    def solve(self, response: Floats, variance: Floats) -> Floats:
        """Return the coefficients: [series, common terms then own terms].

        `average` is a ridge fit to the mean over series of X'X / variance and X'y / variance. Then,
        with P = diag(own_precision), beta = (X'X + variance P)^-1 (X'y + variance P average).
        """
        observed = response * self.seen
        xty = np.hstack(
            [observed @ self.common.T, np.einsum("skt,st->sk", self.per_series, observed)]
        )
        weights = 1 / (variance * len(variance))
        gram = self._average_gram(weights)
        average = np.linalg.solve(gram + np.diag(self.average_precision), weights @ xty)
        betas = self._solve_series(xty + variance[:, None] * self.own_precision * average, variance)
        self.average_precision = _updated_precision(gram, self.average_precision, average**2)
        between_variance = ((betas - average) ** 2).mean(axis=0)
        self.own_precision = _updated_precision(gram, self.own_precision, between_variance)
        return betas

    def _average_gram(self, weights: Floats) -> Floats:
        common = sum(weights[rows].sum() * gram for rows, gram in self.groups)
        cross = np.tensordot(weights, self.cross, 1)
        series_block = np.tensordot(weights, self.own_grams, 1)
        return np.block([[common, cross.T], [cross, series_block]])

    def _solve_series(self, xty: Floats, variance: Floats) -> Floats:
        """Return each series' coefficients, eliminating the common terms (a Schur complement)."""
        n_common = len(self.common)
        solved = np.concatenate([xty[:, None, :n_common], self.cross], axis=1)
        for rows, gram in self.groups:
            solved[rows] = _solve_ridges(
                gram, self.own_precision[:n_common], variance[rows], solved[rows]
            )
        reduced = self.cross @ solved.swapaxes(1, 2)
        own_block = self.own_grams + variance[:, None, None] * np.diag(
            self.own_precision[n_common:]
        )
        series_betas = np.linalg.solve(
            own_block - reduced[..., 1:], xty[:, n_common:, None] - reduced[..., :1]
        )
        return np.hstack(
            [solved[:, 0] - (series_betas * solved[:, 1:]).sum(axis=1), series_betas[..., 0]]
        )


def _solve_ridges(
    gram: Floats, precision: Floats, variances: Floats, right_sides: Floats
) -> Floats:
    """Solve (gram + variance * diag(precision)) x = b, for each b in [series, sides, terms].

    Scaled by the prior deviations, the penalty is variance * I. The series then share their
    eigenvectors, and each only adds its variance to the eigenvalues.
    """
    if len(variances) < _MIN_SERIES_FOR_EIGEN:
        pairs = zip(variances, right_sides, strict=True)
        return np.array([_solve_ridge(gram, v * precision, b.T).T for v, b in pairs])
    scale = 1 / np.sqrt(precision)
    eigenvalues, eigenvectors = np.linalg.eigh(gram * scale * scale[:, None])
    eigenvectors *= scale[:, None]
    rotated = (right_sides.reshape(-1, len(gram)) @ eigenvectors).reshape(right_sides.shape)
    rotated /= np.maximum(eigenvalues, 0) + variances[:, None, None]
    return np.asarray(rotated.reshape(-1, len(gram)) @ eigenvectors.T).reshape(right_sides.shape)


def _solve_ridge(gram: Floats, penalty: Floats, right_sides: Floats) -> Floats:
    system = gram.T.copy("F")  # as LAPACK wants it, which then needs no copy of its own
    system[np.diag_indices(len(gram))] += penalty
    factor = linalg.cho_factor(system, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.cho_solve(factor, right_sides, check_finite=False))


def _updated_precision(gram: Floats, precision: Floats, squares: Floats) -> Floats:
    """Return the terms' prior precisions after one step of expectation-maximisation.

    The new prior variance is the squared estimate plus its posterior variance.
    """
    inverse_root, _ = linalg.lapack.dtrtri(np.linalg.cholesky(gram + np.diag(precision)), lower=1)
    return np.asarray(1 / (squares + (inverse_root**2).sum(axis=0)))

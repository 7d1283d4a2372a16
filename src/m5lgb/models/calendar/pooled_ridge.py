"""Ridge regressions for many series, each shrunk towards the regression of the average series."""

import numpy as np
from scipy import linalg

from m5lgb.data.arrays import Bools, Floats

_STRAY = 0.7  # at first, how far a series may differ from the average, against the priors


class PooledRidge:
    """On terms that are `common` [terms, periods] and each series' `own` [series, terms, periods].

    Each solution re-estimates the priors: terms that do nothing on average fade, and those in
    which the series differ are left freer.
    """

    def __init__(self, common: Floats, own: Floats, missing: Bools, deviations: Floats) -> None:
        self.common, self.own, self.seen = common, own * ~missing[:, None], ~missing
        self.average_precision: Floats = 1 / deviations**2
        self.own_precision: Floats = self.average_precision / _STRAY**2
        self.cross = (self.own.reshape(-1, common.shape[1]) @ common.T).reshape(
            *own.shape[:2], len(common)
        )
        self.own_grams = self.own @ self.own.swapaxes(1, 2)
        # Series with the same gaps, which is usually most of them, share the large matrix.
        alike: dict[bytes, list[int]] = {}
        for row, gaps in enumerate(missing):
            alike.setdefault(gaps.tobytes(), []).append(row)
        whole = common @ common.T
        absent = ((rows, common[:, missing[rows[0]]]) for rows in alike.values())
        self.groups = [(rows, whole - terms @ terms.T) for rows, terms in absent]

    def solve(self, response: Floats, variance: Floats) -> Floats:
        """The coefficients: [series, common terms then own terms]."""
        seen = response * self.seen
        moments = np.hstack([seen @ self.common.T, np.einsum("skt,st->sk", self.own, seen)])
        weights = 1 / (variance * len(variance))
        gram = self._average_gram(weights)
        average = np.linalg.solve(gram + np.diag(self.average_precision), weights @ moments)
        betas = self._each(moments + variance[:, None] * self.own_precision * average, variance)
        self.average_precision = _relearned(gram, self.average_precision, average**2)
        apart = ((betas - average) ** 2).mean(axis=0)
        self.own_precision = _relearned(gram, self.own_precision, apart)
        return betas

    def _average_gram(self, weights: Floats) -> Floats:
        common = sum(weights[rows].sum() * gram for rows, gram in self.groups)
        cross, own = (np.tensordot(weights, part, 1) for part in (self.cross, self.own_grams))
        return np.block([[common, cross.T], [cross, own]])

    def _each(self, moments: Floats, variance: Floats) -> Floats:
        """Solves for the common terms first, which leaves a small system in a series' own."""
        shared = len(self.common)
        solved = np.concatenate([moments[:, None, :shared], self.cross], axis=1)
        for rows, gram in self.groups:
            solved[rows] = _ridges(gram, self.own_precision[:shared], variance[rows], solved[rows])
        reduced = self.cross @ solved.swapaxes(1, 2)
        system = self.own_grams + variance[:, None, None] * np.diag(self.own_precision[shared:])
        own = np.linalg.solve(
            system - reduced[..., 1:], moments[:, shared:, None] - reduced[..., :1]
        )
        return np.hstack([solved[:, 0] - (own * solved[:, 1:]).sum(axis=1), own[..., 0]])


def _ridges(gram: Floats, precision: Floats, variances: Floats, sides: Floats) -> Floats:
    """Solves (gram + variance x diag(precision)) x = side, for [series, sides, terms]."""
    if len(variances) < 10:
        factors = (linalg.cho_factor(gram + np.diag(v * precision)) for v in variances)
        return np.array(
            [linalg.cho_solve(f, side.T).T for f, side in zip(factors, sides, strict=True)]
        )
    scale = 1 / np.sqrt(precision)
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    vectors *= scale[:, None]
    turned = (sides.reshape(-1, len(gram)) @ vectors).reshape(sides.shape)
    turned /= np.maximum(values, 0) + variances[:, None, None]
    return np.asarray(turned.reshape(-1, len(gram)) @ vectors.T).reshape(sides.shape)


def _relearned(gram: Floats, precision: Floats, squares: Floats) -> Floats:
    """One step of expectation-maximisation on the terms' prior precisions."""
    return np.asarray(1 / (squares + np.diag(np.linalg.inv(gram + np.diag(precision)))))

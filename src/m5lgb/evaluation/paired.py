"""Whether one forecaster is better than another: a paired t interval over folds and seeds.

One observation is a whole fold's score with one seed. So series that move together, or that are
repeated at several levels, never pass for separate evidence.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from m5lgb.data.arrays import Floats

_CONFIDENCE = 0.95
_ROUNDING = 1e-6  # forecasts are stored in single precision, so smaller shares of a score are ties


def paired_difference(
    scores: Floats, baseline: Floats, origins: Sequence[int], horizon: int
) -> dict[str, Any]:
    """Return the mean of `scores` less `baseline`, its interval, and a verdict.

    Both are [seeds, folds]. Seeds are paired in order, and a lone seed with each of the other's.
    """
    if len(scores) > 1 and len(baseline) > 1:
        scores, baseline = scores[: len(baseline)], baseline[: len(scores)]
    differences = scores - baseline
    differences[np.abs(differences) <= _ROUNDING * baseline] = 0
    mean, folds = float(differences.mean()), _independent_folds(origins, horizon)
    low, high, verdict = None, None, "too few folds to tell"
    if folds > 1:
        margin = _margin(differences, folds)
        low, high = mean - margin, mean + margin
        verdict = "a gain" if high < 0 else "a loss" if low > 0 else "no clear difference"
    return {
        "difference": mean,
        "low": low,
        "high": high,
        "gain": -mean / float(baseline.mean()) if baseline.any() else None,
        "verdict": verdict if differences.any() else "the same scores",
        "seeds": len(differences),
        "folds": len(origins),
    }


def _independent_folds(origins: Sequence[int], horizon: int) -> float:
    """Return how many folds these are worth, if they are as alike as they overlap."""
    overlap = np.maximum(1 - np.abs(np.subtract.outer(origins, origins)) / horizon, 0)
    return float(overlap.size / overlap.sum())


def _margin(differences: Floats, independent_folds: float) -> float:
    """Return half the interval's width, with Satterthwaite's degrees of freedom.

    The mean's variance is that between the seeds, and as much of that between the folds as the
    seeds' noise does not explain. With one seed, this is the paired t test on the folds.
    """
    seeds, folds = differences.shape
    by_seed, by_fold = differences.mean(axis=1), differences.mean(axis=0)
    of_seeds, of_folds = 0.0, by_fold.var() / (independent_folds - 1)
    if seeds > 1:
        residuals = differences - by_seed[:, None] - by_fold + differences.mean()
        noise = (residuals**2).mean() / ((seeds - 1) * (folds - 1))
        of_seeds, of_folds = max(by_seed.var() / (seeds - 1), noise), max(of_folds - noise, 0)
    if not (variance := of_seeds + of_folds):
        return 0.0
    freedom = variance**2 / (
        of_seeds**2 / max(seeds - 1, 1) + of_folds**2 / (independent_folds - 1)
    )
    return float(scipy.stats.t.ppf((1 + _CONFIDENCE) / 2, freedom) * np.sqrt(variance))

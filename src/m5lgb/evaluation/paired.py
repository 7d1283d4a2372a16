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
_ENOUGH_FOLDS = 3  # with two, the interval is 13 standard errors each way, and hides large gains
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
    share = mean / float(baseline.mean()) if baseline.any() else None
    low, high = None, None
    verdict = "no clear difference" if folds >= _ENOUGH_FOLDS else "too few folds to tell"
    if folds > 1:
        # As for any ratio of means: a gain that grows with the fold's error is not scatter.
        margin = _margin(differences - (share or 0) * baseline, folds)
        low, high = mean - margin, mean + margin
        verdict = "a gain" if high < 0 else "a loss" if low > 0 else verdict
    return {
        "difference": mean,
        "low": low,
        "high": high,
        "gain": share and -share,
        "verdict": verdict if differences.any() else "the same scores",
        "seeds": len(differences),
        "folds": len(origins),
    }


def _independent_folds(origins: Sequence[int], horizon: int) -> float:
    """Return how many folds these are worth, if they are as alike as they overlap."""
    overlap = np.maximum(1 - np.abs(np.subtract.outer(origins, origins)) / horizon, 0)
    return float(overlap.size / overlap.sum())


def _margin(residuals: Floats, independent_folds: float) -> float:
    """Return half the interval's width, with Satterthwaite's degrees of freedom.

    The mean's variance has three parts: the noise of single fits, and as much of the variance
    between folds, and between seeds, as that noise does not explain. One seed has only the folds.
    """
    seeds, folds = residuals.shape
    noise = residuals.var(axis=0, ddof=1).mean() / residuals.size if seeds > 1 else 0.0
    of_folds = residuals.mean(axis=0).var() / (independent_folds - 1)
    parts = [(max(of_folds - noise, 0), independent_folds - 1)]  # each with its degrees of freedom
    if seeds > 1:
        of_seeds = residuals.mean(axis=1).var() / (seeds - 1)
        parts += [(noise, folds * (seeds - 1)), (max(of_seeds - noise, 0), seeds - 1)]
    if not (variance := sum(part for part, _ in parts)):
        return 0.0
    freedom = variance**2 / sum(part**2 / degrees for part, degrees in parts)
    return float(scipy.stats.t.ppf((1 + _CONFIDENCE) / 2, freedom) * np.sqrt(variance))

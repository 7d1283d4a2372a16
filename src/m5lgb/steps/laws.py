"""Distributions from `scipy.special`, since `scipy.stats` takes most of a second to import."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from m5lgb.data.arrays import Floats


def t_scores(degrees: float, probabilities: Sequence[float]) -> Floats:
    """Return the quantiles of Student's t, in units of its mean absolute value."""
    size = 2 * np.sqrt(degrees) / ((degrees - 1) * special.beta(degrees / 2, 0.5))
    return np.asarray(special.stdtrit(degrees, probabilities) / size)

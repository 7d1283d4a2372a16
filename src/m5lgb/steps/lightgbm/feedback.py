"""What a recursion is fed in place of the sales that it has forecast.

Trees learn from noisy sales with many zeros, where any sale at all shows that the item is in stock.
A mean is never zero, so a recursion on means takes every period for such a sale, and drifts up.
Draws look like sales, and the mean over their paths is the forecast.
"""

from dataclasses import dataclass
from typing import Self
from zlib import crc32

import numpy as np

from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.data.panel import Panel

_DISPERSION_DAYS = 364  # a year, so that a slow seller's dispersion rests on many sales
_LEAST_PERIODS = 24  # so that monthly data has changes from a year before
_NEARLY_POISSON = 1.01  # a negative binomial's variance must exceed its mean
_STEADY = 1e-3  # sales whose variance is under this share of their squared mean are fed as means


@dataclass(frozen=True, eq=False)
class Draws:
    """Negative binomial sales. Where they vary less than Poisson counts, they come in fractions."""

    dispersion: Floats  # each series' variance over its mean
    chances: Floats  # [series, horizon, paths], uniform between 0 and 1

    @classmethod
    def from_history(cls, history: Panel, paths: int, seed: int) -> Self:
        """Return draws that follow a series' keys, and so not the order or presence of others."""
        frequency = history.frequency
        recent = history.demand(last=max(frequency.periods(_DISPERSION_DAYS), _LEAST_PERIODS))
        # Changes leave out the level. Those over a whole season also leave out the weekday.
        changes = (recent[:, lag:] - recent[:, :-lag] for lag in (1, frequency.season))
        variance = np.fmin(*(known_mean(change**2, otherwise=np.nan) / 2 for change in changes))
        dispersion = divide(np.nan_to_num(variance), known_mean(recent))
        strata = np.tile(np.arange(paths), (history.horizon, 1))
        chances = []
        for keys in history.series.select(history.keys).iter_rows():
            rng = np.random.default_rng([seed, crc32(repr(keys).encode())])
            # A Latin hypercube: in each period the paths cover the distribution evenly.
            chances.append((rng.permuted(strata, axis=1) + rng.random(strata.shape)) / paths)
        return cls(dispersion, np.array(chances))

    def sales(self, mean: Floats, step: int, path: int) -> Floats:
        """Return one period's sales on one path."""
        from scipy import stats  # slow to import, and only a recursion needs it

        noisy = (mean > 0) & (self.dispersion > _STEADY * mean)
        dispersion, drawn = self.dispersion[noisy], mean.copy()
        unit = np.minimum(dispersion / _NEARLY_POISSON, 1)
        size, chance = mean[noisy] / (dispersion - unit), unit / dispersion
        drawn[noisy] = unit * stats.nbinom.ppf(self.chances[noisy, step, path], size, chance)
        return drawn

"""What weekday, day of the month, season, events and known columns each do to a series.

A log-linear regression for every series, whose errors are a wandering level plus noise. Its
coefficients are shrunk towards those of the average series, by as much as the series are found
to agree. It is meant for sums such as stores and departments: a few milliseconds each.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from m5lgb.data.arrays import (
    Bools,
    Floats,
    carry_forward,
    divide,
    known_mean,
    row_quantiles,
    trailing_mean,
)
from m5lgb.data.panel import Panel
from m5lgb.models.calendar.pooled_ridge import PooledRidge
from m5lgb.models.calendar.terms import KNOWN_PRIOR, common_terms, own_terms
from m5lgb.settings import Settings

_PASSES = 3
_LIFT = 0.02  # of the mean, added so that a zero has a logarithm


class CalendarEffects(Settings):
    half_life_days: PositiveFloat = 1500  # of a period's weight in the regression
    level_rate: float = Field(0.15, gt=0, lt=1)  # how fast the level follows, as in SES
    harmonics: NonNegativeInt = 3  # of the yearly cycle
    outlier: PositiveFloat = 2.0  # deviations at which an error is capped
    # A past fortnight under this share of the usual sales was a shutdown or a soft launch, and
    # counts as unknown. Not in a history long enough to show that it comes every year.
    lull: float | None = Field(None, gt=0, lt=1)

    def factors(self, history: Panel) -> Floats:
        """The multiplier of each series' level: [series, periods + horizon]."""
        lulls = self._lulls(history)
        if lulls.any():
            history = replace(history, sales=np.where(lulls, np.nan, history.sales))
        with threadpool_limits(1, "blas"):  # so that every machine and engine sums in one order
            effects = self._log_effects(history)
        factors = np.exp(effects - effects.max(axis=1, keepdims=True))
        factors /= factors[:, : history.periods].mean(axis=1, keepdims=True)
        factors[:, : history.periods][lulls] = 0
        # The lift is a mild shrinkage on most days, but all there is on one that never trades.
        return np.asarray(np.maximum(factors - _LIFT * (factors < 5 * _LIFT), 0))

    def _lulls(self, history: Panel) -> Bools:
        if self.lull is None or history.shows_seasons:
            return np.zeros(history.sales.shape, bool)
        demand, width = history.demand(), max(history.frequency.periods(14), 2)
        usual = row_quantiles(demand, [0.5])
        low = trailing_mean(demand, width) < self.lull * usual
        low &= np.arange(history.periods) >= history.starts[:, None] + width - 1
        covered = trailing_mean(low[:, ::-1] * 1.0, width)[:, ::-1] > 0
        ongoing = np.logical_and.accumulate(covered[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(covered & ~ongoing & (demand < usual / 2))

    def _log_effects(self, history: Panel) -> Floats:
        demand = history.demand().astype(np.float64)
        logs = np.log(demand + _LIFT * known_mean(demand, 1, 1.0)[:, None] + 1e-9)
        values, priors = zip(*common_terms(history, logs, self.harmonics), strict=True)
        common, own, past = np.array(values, float), own_terms(history), slice(history.periods)
        age = np.arange(history.periods)[::-1] * history.frequency.days
        root = np.sqrt(0.5 ** (age / self.half_life_days))
        design = [self._surprise(terms[..., past]) * root for terms in (common, own)]
        deviations = np.array([*priors, *[KNOWN_PRIOR] * own.shape[1]])
        regression = PooledRidge(design[0], design[1], np.isnan(logs), deviations)
        effects = np.zeros((len(history), len(history.dates)))
        for number in range(_PASSES):
            cleared, variance = self._tamed(logs - effects[:, past], root, cap=number > 0)
            response = self._surprise(cleared + effects[:, past]) * root
            # Before any effect is known, most of the variance is the calendar's own.
            betas = regression.solve(response, variance if number else variance / 3)
            effects = betas[:, : len(common)] @ common
            effects += np.einsum("skt,sk->st", own, betas[:, len(common) :])
        return effects

    def _surprise(self, values: Floats) -> Floats:
        """One-step errors of exponential smoothing, which turn a wandering level into noise."""
        steps = np.diff(values, prepend=values[..., :1])
        return np.asarray(lfilter([1], [1, self.level_rate - 1], steps)) if steps.size else steps

    def _tamed(self, cleared: Floats, root: Floats, cap: bool) -> tuple[Floats, Floats]:
        """Cleared logs with gaps bridged and outliers capped, and their errors' variance."""
        bridged = np.nan_to_num(carry_forward(carry_forward(cleared)[:, ::-1])[:, ::-1])
        error, weight = self._surprise(bridged), ~np.isnan(cleared) * root**2
        variance = divide((weight * error**2).sum(axis=1), weight.sum(axis=1))
        # A constant or unsold series must not pass for a very reliable one.
        variance = np.where(variance > 0, variance + 1e-4, 1.0)
        limit = np.sqrt(variance)[:, None] * (self.outlier if cap else np.inf)
        return bridged - error + np.clip(error, -limit, limit), variance

"""What weekday, day of the month, season, events and known columns each do to a series.

For every series, a regression with errors that follow a local level (ETS(A,N,N)):

    log(sales[t] + offset) = level[t] + terms[t] . coefficients + noise[t]

Filtering both sides to the innovations of exponential smoothing removes the level, and leaves a
ridge regression (Hyndman and others, Forecasting with Exponential Smoothing, chapter 9). Its
coefficients are shrunk towards those of the average series, by as much as the series are found
to agree. It is meant for sums such as stores and departments: a few milliseconds each.
"""

from itertools import chain

import numpy as np
import polars as pl
from pydantic import Field, NonNegativeInt, PositiveFloat

from m5lgb.data.arrays import Floats, carry_forward, divide, faded_sums, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.blas import one_blas_thread
from m5lgb.settings import Settings
from m5lgb.steps.coefficients import require_known
from m5lgb.steps.prepare.calendar.pooled_ridge import PooledRidge
from m5lgb.steps.prepare.calendar.series_effects import SeriesEffects
from m5lgb.steps.prepare.calendar.terms import (
    Basis,
    Term,
    common_terms,
    own_terms,
    season_strength,
    working_day_terms,
)

_PASSES = 3  # each one winsorizes the errors of the last, and learns the priors again
_OFFSET = 0.02  # of the mean, added so that a zero has a logarithm
_UNEXPLAINED = 1 / 3  # before any effect is known, most of the variance is the calendar's own
_LEAST_VARIANCE = 1e-4  # so that a constant series does not pass for a perfectly reliable one


class CalendarEffects(Settings):
    """The regression behind the calendar step, with its settings."""

    half_life_days: PositiveFloat = 1500  # the age at which a period has half the weight
    level_rate: float = Field(0.15, gt=0, lt=1)  # how fast the level follows, as in SES
    harmonics: NonNegativeInt = 3  # the pairs of sine and cosine waves in the yearly cycle
    outlier: PositiveFloat = 2.0  # deviations at which an error is winsorized
    # Add terms for a month's last weekday, for weekends and events that change the week's shape,
    # and for a promotion's later days; or in weeks and months, for their working days.
    working_days: bool = False
    own: bool = False  # add each item's and series' own patterns and promotion lifts to its group's

    def estimate(self, history: Panel) -> pl.DataFrame:
        """Return the coefficients: a row for each series, and a column under each term's name."""
        demand = history.demand().astype(np.float64)
        logs = np.log(demand + _OFFSET * known_mean(demand, 1, 1.0)[:, None] + 1e-9)
        yearly, basis = history.shows_seasons, Basis.from_history(history)
        strength = season_strength(logs, history.frequency) if yearly else 0
        common = list(common_terms(history, basis, self.harmonics, yearly, strength))
        common += working_day_terms(history, basis) if self.working_days else ()
        per_series = list(own_terms(history, self.working_days))
        with one_blas_thread():  # so that every machine and engine sums in one order
            coefficients = self._regress(history, logs, common, per_series)
        table = pl.DataFrame(coefficients, [one.name for one in common + per_series], orient="row")
        return table.with_columns(pl.col("^log price$").clip(upper_bound=0))  # no cut lowers sales

    def factors(self, history: Panel, coefficients: pl.DataFrame, basis: Basis) -> Floats:
        """Return the multiplier of each series' level: [series, periods + horizon]."""
        effects = self._log_effects(history, coefficients, basis)
        factors = np.exp(effects - effects.max(axis=1, keepdims=True))
        factors /= factors[:, : history.periods].mean(axis=1, keepdims=True)
        # The offset is a mild shrinkage on most days, but all there is on one that never trades.
        return np.asarray(np.maximum(factors - _OFFSET * (factors < 5 * _OFFSET), 0))

    def series_estimator(self, state: Tree) -> type[SeriesEffects]:
        """Return the estimator of what `own` adds, for a calendar step with this state."""
        return SeriesEffects

    def _log_effects(self, history: Panel, coefficients: pl.DataFrame, basis: Basis) -> Floats:
        common = {
            term.name: term.values
            for term in chain(
                common_terms(history, basis, self.harmonics), working_day_terms(history, basis)
            )
        }
        # A known column or a price that this data lacks does not vary, and so has no effect.
        names = [n for n in coefficients.columns if not n.startswith(("known: ", "log price"))]
        require_known(names, common)
        with one_blas_thread():
            effects = coefficients.select(names).to_numpy() @ np.array([common[n] for n in names])
        for term in own_terms(history, self.working_days):
            if term.name in coefficients.columns:
                effects += coefficients.get_column(term.name).to_numpy()[:, None] * term.values
        return np.asarray(effects)

    def _regress(
        self, history: Panel, logs: Floats, common: list[Term], per_series: list[Term]
    ) -> Floats:
        """Return the coefficients [series, common then own terms]. Terms are scaled by priors."""
        past = slice(history.periods)
        shared = np.array([term.values[past] * term.prior for term in common])
        apart = np.zeros((len(history), len(per_series), history.periods))
        for index, term in enumerate(per_series):
            apart[:, index] = term.values[:, past] * term.prior
        age = np.arange(history.periods)[::-1] * history.frequency.days
        root_weight = np.sqrt(0.5 ** (age / self.half_life_days))
        design = [self._innovations(terms) * root_weight for terms in (shared, apart)]
        priors = np.array([term.prior for term in common + per_series])
        regression = PooledRidge(design[0], design[1], np.isnan(logs), np.ones(len(priors)))
        effects: Floats = np.zeros(logs.shape)
        for number in range(_PASSES):
            adjusted, variance = self._winsorized(logs - effects, root_weight, cap=number > 0)
            response = self._innovations(adjusted + effects) * root_weight
            betas = regression.solve(response, variance if number else variance * _UNEXPLAINED)
            effects = betas[:, : len(common)] @ shared
            effects += np.einsum("skt,sk->st", apart, betas[:, len(common) :])
        return np.asarray(betas * priors)

    def _innovations(self, values: Floats) -> Floats:
        """Return exponential smoothing's one-step errors, which turn a wandering level to noise."""
        return faded_sums(np.diff(values, prepend=values[..., :1]), 1 - self.level_rate)

    def _winsorized(
        self, adjusted: Floats, root_weight: Floats, cap: bool
    ) -> tuple[Floats, Floats]:
        """Return logs with gaps bridged and outliers capped, and their innovations' variance."""
        bridged = np.nan_to_num(carry_forward(carry_forward(adjusted)[:, ::-1])[:, ::-1])
        error, weight = self._innovations(bridged), ~np.isnan(adjusted) * root_weight**2
        variance = divide((weight * error**2).sum(axis=1), weight.sum(axis=1))
        variance = np.where(variance > 0, variance + _LEAST_VARIANCE, 1.0)
        limit = np.sqrt(variance)[:, None] * (self.outlier if cap else np.inf)
        return bridged - error + np.clip(error, -limit, limit), variance

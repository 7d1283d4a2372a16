"""A structural model of each series' root sales, after N60610, 16th in M5 Accuracy."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from m5lgb.data.arrays import Floats, carry_forward, chunks, divide, known_mean
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.work import Work
from m5lgb.features.calendar import Known
from m5lgb.steps.base import Learner
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import Forecast

_BATCH = 256  # series in a task
# Variances are in units of the observation's.
_FIRST_LEVEL, _FIRST_SLOPE = 100.0, 1e-4
_STEADY_ROOT = 0.5  # the variance of root counts grows with their mean up to here, and no further
_RIDGE = 4.0  # a prior that an effect is about half the noise of one period


class Kalman(Learner):
    """sqrt(sales) = level + regressors . coefficients + noise, with a level and slope that drift.

    The regressors are the weekday, one yearly wave, the price and the known columns. Filtering
    them beside the sales leaves a least-squares problem (the augmented Kalman filter: de Jong,
    1991). Each series takes the pair of variances with the best likelihood.
    """

    traits = Learner.traits.but(keeps_level=True)
    kind: Literal["kalman"] = "kalman"
    # Those to choose from, of the level's change in a period, against the noise's.
    level_variances: tuple[PositiveFloat, ...] = Field((1e-4, 1e-3, 8e-3, 5e-2), min_length=1)
    # The same for the slope's change.
    slope_variances: tuple[NonNegativeFloat, ...] = Field((0.0,), min_length=1)
    damping: float = Field(0.95, ge=0, le=1)  # the share of the slope kept at each step ahead
    days: PositiveInt | None = None  # learn from so many of the latest days; null for all
    # Which known columns are regressors, by `names` and `without`.
    known: Known = Known()
    # The square of a mean root runs low, by the variance. This adds that back.
    unbiased: bool = True

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        spans, start = list(chunks(len(history), _BATCH)), history.start_of_last(self.days)

        def task(index: int) -> _Filtering:
            batch = history.take(spans[index])
            return _Filtering(
                self, np.sqrt(batch.demand()[:, start:]), self._regressors(batch, start)
            )

        parts = work.map("Kalman filters", (self.plain(), history.fingerprint), len(spans), task)
        mean = np.concatenate([result["mean"] for result in parts])
        return from_series(history, mean[..., None])

    def _regressors(self, history: Panel, start: int) -> Floats:
        """Return the regressors as [periods and horizon, regressors, series]."""
        days = history.dates[start:].astype(np.int64)
        columns: list[Floats] = [np.zeros(len(days))]  # so that there is always one
        if history.frequency is Frequency.DAILY:
            columns += [(days % 7 == weekday) - 1 / 7 for weekday in range(7)]
        if history.shows_seasons:
            columns += [wave(2 * np.pi * days / 365.25) for wave in (np.sin, np.cos)]
        grids = [grid for name, grid in history.known.items() if self.known.wants(name)]
        grids += [history.prices] if history.prices and history.planned else []
        columns += [_within_range(grid.dense(start), history.horizon) for grid in grids]
        shape = (len(history), len(days))
        return np.stack([np.broadcast_to(c, shape).T for c in columns], axis=1, dtype=np.float32)


def _within_range(values: Floats, horizon: int) -> Floats:
    """Return the values scaled from 0 to 1 over each series' past, and clipped to that."""
    values = np.nan_to_num(carry_forward(carry_forward(values)[:, ::-1])[:, ::-1])
    past = values[:, :-horizon]
    low = past.min(axis=1, keepdims=True)
    return divide(values - low, past.max(axis=1, keepdims=True) - low).clip(0, 1)


@dataclass(frozen=True, eq=False)
class _Filtering:
    model: Kalman
    roots: Floats  # [series, periods]
    regressors: Floats

    def __call__(self, threads: int) -> Tree:
        pairs = product(self.model.level_variances, self.model.slope_variances)
        likelihoods, means = zip(*(self._forecast(*pair) for pair in pairs), strict=True)
        best = np.argmax(likelihoods, axis=0)
        return {"mean": np.array(means, np.float32)[best, np.arange(len(best))]}

    def _forecast(self, level_variance: float, slope_variance: float) -> tuple[Floats, Floats]:
        """Return each series' log likelihood, at the best noise variance, and its mean."""
        past, ahead = np.split(self.regressors, [self.roots.shape[1]])
        known = ~np.isnan(self.roots.T)
        columns = np.concatenate([np.nan_to_num(self.roots.T)[:, None], past], axis=1)
        errors, variances, level, slope = _filter(columns, known, level_variance, slope_variance)
        weights, squares = _regression(errors)
        count = np.maximum(known.sum(axis=0), 1)
        noise = squares / count + 1e-9
        likelihood = -(count * np.log(noise) + (np.log(variances) * known).sum(axis=0)) / 2
        trend = np.cumsum(self.model.damping ** np.arange(len(ahead))) - 1
        roots = (level * weights).sum(axis=0) + np.outer(trend, (slope * weights).sum(axis=0))
        roots = np.maximum(roots - (ahead * weights[1:]).sum(axis=1), 0).T
        usual = np.minimum(known_mean(self.roots), _STEADY_ROOT)
        variance = divide(noise * variances[-1], usual)[:, None] * np.minimum(roots, _STEADY_ROOT)
        return likelihood, roots**2 + self.model.unbiased * variance


def _filter(
    columns: Floats, known: np.ndarray, level_variance: float, slope_variance: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a local linear trend's standardised innovations, their variances and next states.

    `columns` is [periods, columns, series]. All of a series' columns share one gain.
    """
    level, slope = np.zeros((2, *columns.shape[1:]), np.float32)
    errors, variances = np.empty_like(columns), np.empty(known.shape)
    started = np.logical_or.accumulate(known, axis=0)
    of_level, between, of_slope = np.outer([_FIRST_LEVEL, 0, _FIRST_SLOPE], np.ones(known.shape[1]))
    for period, (values, seen) in enumerate(zip(columns, known, strict=True)):
        variances[period] = variance = of_level + 1
        error = (values - level) * seen
        errors[period] = error / np.sqrt(variance, dtype=np.float32)
        level_gain, slope_gain = of_level / variance * seen, between / variance * seen
        slope += error * slope_gain.astype(np.float32)
        level += error * level_gain.astype(np.float32) + slope
        of_slope = of_slope - slope_gain * between
        between, of_level = between * (1 - level_gain), of_level * (1 - level_gain)
        of_level = of_level + (2 * between + of_slope + level_variance) * started[period]
        between = between + of_slope * started[period]
        of_slope = of_slope + slope_variance * started[period]
    return errors, variances, level, slope


def _regression(errors: Floats) -> tuple[Floats, Floats]:
    """Return [1, -coefficients] as [columns, series], and the residual sums of squares."""
    by_series = np.ascontiguousarray(errors.transpose(2, 1, 0))
    products = (by_series @ by_series.swapaxes(1, 2)).astype(np.float64)
    ridge = _RIDGE * np.eye(errors.shape[1] - 1)
    coefficients = np.linalg.solve(products[:, 1:, 1:] + ridge, products[:, 1:, :1])[..., 0]
    squares = products[:, 0, 0] - (coefficients * products[:, 1:, 0]).sum(axis=1)
    return np.vstack([np.ones(len(products)), -coefficients.T]), np.maximum(squares, 0)

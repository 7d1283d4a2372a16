"""A negative binomial local level, simulated.

It follows the outline of WalSmart, sixth in M5 Uncertainty. The way of fitting is ours.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt
from scipy.special import gammaln

from m5lgb.data.arrays import Floats, chunks, divide, known_mean, row_quantiles
from m5lgb.data.factors import LEAST_FACTOR, Factors
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.work import Work
from m5lgb.steps.base import Effects, Learner, Probabilities
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import M5_QUANTILES, Forecast
from m5lgb.steps.intervals.base import counting_unit
from m5lgb.steps.prepare.calendar.step import Calendar

_BATCH = 1024  # series in a task
_OPENING = 28  # known periods whose mean starts the level
_LEAST_LEVEL = 0.02  # of the series' mean, so that a sale after a long silence stays possible
_LEAST_EXCESS = 0.02  # variance over the mean, beyond Poisson's
_EXCESS_GRID = (0.35, 0.6, 1.0)  # times the moment estimate, which a few large sales inflate


class LocalLevel(Learner):
    """A smoothed level z. With calendar factor s, sales y are negative binomial:

        mean = s z,   variance = D s z,   z <- (1 - rate) z + rate y / s

    Each series takes the rate and dispersion D with the best one-step likelihood. Quantiles come
    from simulated paths, which feed each draw back as y. Use `by_level` to fit the sums too.
    """

    traits = Learner.traits.but(takes_offsets=True)
    kind: Literal["local_level"] = "local_level"
    effects: Effects | None = Calendar()
    # The probabilities whose quantiles are forecast.
    quantiles: Probabilities = Field(M5_QUANTILES, min_length=1)
    # The smoothing rates of the level to choose from.
    rates: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        (0.01, 0.03, 0.06, 0.12, 0.25, 0.5), min_length=1
    )
    days: PositiveInt | None = None  # learn from so many of the latest days; null for all
    paths: PositiveInt = 1000  # how many futures are simulated for the quantiles
    seed: NonNegativeInt = 0  # fixes the simulation's draws

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        factors = history.factors or Factors.ones(len(history), len(history.dates))
        spans, start = list(chunks(len(history), _BATCH)), history.start_of_last(self.days)

        def task(index: int) -> _Simulation:
            rows = spans[index]
            demand = history.demand(rows)[:, start:]
            return _Simulation(self, demand, factors.product(rows, slice(start, None)), index)

        key = (self.plain(), state, history.fingerprint)
        parts = work.map("Simulating local levels", key, len(spans), task)
        return from_series(history, np.concatenate([p["values"] for p in parts]), self.quantiles)


@dataclass(frozen=True, eq=False)
class _Simulation:
    model: LocalLevel
    demand: Floats
    factors: Floats  # over the same periods, and then the horizon
    number: int

    def __call__(self, threads: int) -> Tree:
        past, ahead = np.split(self.factors, [self.demand.shape[1]], axis=1)
        unit = counting_unit(self.demand)
        sales = np.where(past < LEAST_FACTOR, np.nan, self.demand / unit)
        floor = _LEAST_LEVEL * known_mean(sales) + 1e-6
        fits = np.array([_fit(sales, past, rate, floor) for rate in self.model.rates])
        best = fits[:, 0].argmax(axis=0)
        _, level, excess = fits[best, :, np.arange(len(best))].T
        rate = np.array(self.model.rates)[best]
        quantiles = self._quantiles(
            level[:, None], excess[:, None], rate[:, None], floor[:, None], ahead
        )
        values = np.dstack([level[:, None] * ahead, quantiles]) * unit[..., None]
        return {"values": values.astype(np.float32)}

    def _quantiles(
        self, level: Floats, excess: Floats, rate: Floats, floor: Floats, ahead: Floats
    ) -> Floats:
        rng, steps = np.random.default_rng([self.model.seed, self.number]), []
        level = np.repeat(level, self.model.paths, axis=1)
        for factor in ahead.T[..., None]:
            draws = rng.poisson(rng.gamma(factor * level / excess, excess)).astype(np.float32)
            steps.append(row_quantiles(draws, self.model.quantiles, unbiased=True).round())
            change = (draws / np.maximum(factor, LEAST_FACTOR) - level) * (factor >= LEAST_FACTOR)
            level = np.maximum(level + rate * change, floor)
        return np.stack(steps, axis=1)


def _fit(sales: Floats, factors: Floats, rate: float, floor: Floats) -> Floats:
    """Return each series' best log likelihood at one rate, its last level, and its D - 1."""
    levels = _levels(divide(sales, factors, np.nan), rate, floor)
    mean = np.where(np.isnan(sales), np.nan, levels[:, :-1] * factors)
    moment = divide(np.nansum((sales - mean) ** 2, axis=1), np.nansum(mean, axis=1), 1) - 1
    grid = np.maximum(np.outer(_EXCESS_GRID, moment), _LEAST_EXCESS)
    likelihoods = np.array([_log_likelihood(sales, mean, excess) for excess in grid])
    best = likelihoods.argmax(axis=0), np.arange(len(sales))
    return np.array([likelihoods[best], levels[:, -1], grid[best]])


def _levels(adjusted: Floats, rate: float, floor: Floats) -> Floats:
    """Return the level before each period, and after the last."""
    opening = np.cumsum(~np.isnan(adjusted), axis=1) <= _OPENING
    levels = [np.maximum(known_mean(np.where(opening, adjusted, np.nan)), floor)]
    gains = np.ascontiguousarray(rate * ~np.isnan(adjusted.T))
    for value, gain in zip(np.nan_to_num(adjusted.T.copy()), gains, strict=True):
        levels.append(np.maximum(levels[-1] + gain * (value - levels[-1]), floor))
    return np.array(levels).T


def _log_likelihood(sales: Floats, mean: Floats, excess: Floats) -> Floats:
    """Return the log likelihood, less the term in sales alone.

    Zeros need no gamma function, which saves most of the time.
    """
    rows, periods = np.nonzero(sales > 0)
    size = mean[rows, periods] / excess[rows]
    gammas = np.bincount(rows, gammaln(sales[rows, periods] + size) - gammaln(size), len(sales))
    of_zeros = np.nansum(mean, axis=1) / excess * np.log1p(excess)
    return np.asarray(gammas - of_zeros + np.nansum(sales, axis=1) * np.log(excess / (1 + excess)))

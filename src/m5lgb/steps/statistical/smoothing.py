"""Exponential smoothing and Theta, for thousands of series at once."""

from itertools import product
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from m5lgb.data.arrays import Floats, Ints, chunks, divide, faded_sums, known_mean, trailing_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.local import thread_map
from m5lgb.execution.work import Work
from m5lgb.steps.base import Learner, Probabilities
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.laws import t_scores
from m5lgb.steps.statistical.holt import Paths

_PERIODS = 400  # of history, which is over a year of days
_ORIGINS = 96  # at which a series' candidates are scored, and its errors measured
_SHARPNESS = 6  # a candidate whose errors are a tenth larger has about half the weight
_TAILS = 5  # degrees of freedom of the errors' t distribution
_WILD = 4  # usual errors, beyond which one period moves the level no further


class Smoothing(Learner):
    """Holt-Winters with a damped trend and a multiplicative season (Hyndman and others, 2008):

        forecast = (level + damped slope) x season
        error = sales / season - level
        level += rate x error,   slope += rate x slope_rate x error

    Each series averages the candidates, favouring those that forecast its own past best. Its
    quantiles come from those errors, on the scale of square roots, for each step ahead.
    """

    traits = Learner.traits.but(by_shard=True, univariate=True, thread_safe=True, keeps_level=True)

    kind: Literal["smoothing"] = "smoothing"
    # The smoothing rates of the level. Each makes a candidate with each of `slope_rates`.
    rates: tuple[float, ...] = Field((0.005, 0.02, 0.06, 0.15, 0.35, 0.7), min_length=1)
    # The smoothing rates of the slope, as shares of the level's; 0 is no trend.
    slope_rates: tuple[float, ...] = Field((0.0, 0.08), min_length=1)
    damping: float = Field(0.95, ge=0, le=1)  # the share of the slope that is kept each period
    # How fast the seasonal indices follow; 0 for no season.
    season_rate: float = Field(0.15, ge=0, le=1)
    drift: float = Field(0.0, ge=0, le=1)  # the share of the long-run slope that is always added
    least_mean: NonNegativeFloat = 0.0  # series that sell less get their mean, which saves time
    quantiles: Probabilities = ()  # the probabilities to forecast, besides the mean

    def is_item_separable(self, state: Tree) -> bool:
        return True

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        shape = (len(history), history.horizon, 1 + len(self.quantiles))
        values, recent = np.full(shape, np.nan, np.float32), history.tail(_PERIODS)
        chosen = np.flatnonzero(recent.mean_demand >= max(self.least_mean, 1e-9))

        def fill(rows: Ints) -> None:
            sales = history.demand(rows, _PERIODS).astype(np.float32, copy=False)
            values[rows] = self._values(sales, history.frequency.season, history.horizon)

        thread_map(fill, (chosen[span] for span in chunks(len(chosen), 128)))
        return from_series(history, values, self.quantiles)

    def _values(self, sales: Floats, season: int, horizon: int) -> Floats:
        paths, periods = self._filtered(sales, season, horizon), sales.shape[1]
        origins = np.arange(periods - 2, -1, -max(periods // _ORIGINS // 2, 1))[:_ORIGINS]
        scored, half_life = np.unique([1, (horizon + 1) // 2, horizon]), _ORIGINS / 3
        losses = paths.misses(origins, scored, half_life, squared=True).mean(axis=0)
        weights = divide(losses.min(axis=0), losses, 1) ** (_SHARPNESS / 2)
        mixed = paths.averaged(weights / weights.sum(axis=0))
        mean = mixed.forecast().T
        if not self.quantiles:
            return mean[..., None]
        misses = mixed.misses(origins, np.arange(1, horizon + 1), half_life, squared=False)[:, 0].T
        # Errors cannot shrink with the lead, and a step that was never seen has the last one's.
        spread = np.maximum.accumulate(misses, axis=1) * np.sqrt(mean.mean(axis=1, keepdims=True))
        middle = np.sqrt(np.maximum(mean - (1.35 * spread) ** 2, mean / 4))  # a mean root runs low
        roots = middle[..., None] + spread[..., None] * t_scores(_TAILS, self.quantiles)
        return np.concatenate([mean[..., None], np.maximum(roots, 0) ** 2], axis=2)

    def _filtered(self, sales: Floats, season: int, horizon: int) -> Paths:
        rates = np.array(list(product(self.rates, self.slope_rates)), np.float32).T.copy()
        seasons = _seasons(sales, season, self.season_rate, horizon)
        plain = divide(sales, seasons[:, : sales.shape[1]], np.nan)
        drift = self.drift * _slope(plain) if self.drift else np.zeros(len(sales), np.float32)
        limit = _WILD * known_mean(np.abs(np.diff(plain)), 1, np.inf).astype(np.float32)
        return Paths.filtered(sales, seasons, rates, self.damping, drift, limit)


class Theta(Smoothing):
    """Simple exponential smoothing with half the long-run slope, on seasonally adjusted sales.

    That is Assimakopoulos and Nikolopoulos's Theta method, as Hyndman and Billah (2003) put it.
    """

    kind: Literal["theta"] = "theta"  # type: ignore[assignment]
    slope_rates: tuple[float, ...] = Field((0.0,), min_length=1)
    drift: float = Field(0.5, ge=0, le=1)


def _seasons(sales: Floats, season: int, rate: float, horizon: int) -> Floats:
    """Return each period's seasonal index from earlier cycles, shrunk as far as it has not held."""
    count, periods = sales.shape
    if season < 2 or periods < 2 * season or not rate:
        return np.ones((count, periods + horizon), np.float32)
    padded = np.pad(sales, ((0, 0), (0, season // 2)), constant_values=np.nan)
    level = trailing_mean(padded, season)[:, season // 2 :]
    # At the end a centred window would hold only a part of the cycle.
    level[:, periods - season // 2 :] = level[:, [periods - season // 2 - 1]]
    cycles = -(-(periods + horizon) // season)
    ratios = np.full((count, cycles * season), np.nan, np.float32)
    ratios[:, :periods] = np.minimum(divide(sales, level, np.nan), season) - 1
    known = ~np.isnan(ratios)
    ratios[~known] = 0
    decay = 1 - min(rate, 0.999)
    total = faded_sums(ratios.astype(np.float64), decay, season)
    weight = faded_sums(known.astype(np.float64), decay, season)
    index = np.pad(divide(total, weight)[:, :-season], ((0, 0), (season, 0)))
    held = divide(np.vecdot(index, ratios), np.vecdot(index, index * known))
    return np.asarray(1 + held.clip(0, 1)[:, None] * index[:, : periods + horizon], np.float32)


def _slope(sales: Floats) -> Floats:
    """Return the slope of each row's least-squares line."""
    time = np.where(np.isnan(sales), np.nan, np.arange(sales.shape[1]))
    time -= known_mean(time)[:, None]
    return divide(known_mean(time * sales), known_mean(time**2)).astype(np.float32)

"""Exponential smoothing at several speeds, mixed by one regression over all series."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from scipy.signal import lfilter

from m5lgb.data.arrays import Floats, Ints, chunks, divide, known_mean, trailing_mean
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.engines.work import Work
from m5lgb.models.base import Forecaster
from m5lgb.models.calendar.adjustment import clear
from m5lgb.models.calendar.effects import CalendarEffects
from m5lgb.models.forecast import Forecast

_SERIES = 256  # learned from, drawn by weight
_ORIGINS = 200  # for each step of the horizon


class LevelRegression(Forecaster):
    """For sums of series. With the calendar cleared, it learns for each step ahead how far to
    follow a short or a long average, the drift, and the errors of earlier weeks and years.
    """

    kind: Literal["level_regression"] = "level_regression"
    effects: CalendarEffects | None = CalendarEffects()
    span_days: tuple[PositiveInt, ...] = (4, 14, 56, 182)
    half_life_days: PositiveFloat = 365
    outlier: PositiveFloat | None = None  # deviations at which a period's pull on a mean is capped
    asymmetric: bool = False  # learn apart how long a rise and a fall last

    def learn(self, history: Panel, work: Work) -> Tree:
        cleared, _ = clear(history, self.effects, work)
        shares = scales_and_weights(history).shares[history.hierarchy.bottom] + 1e-9
        rows, weights = np.arange(len(history)), shares
        if len(history) > _SERIES:
            marks = (np.arange(_SERIES) + 0.5) / _SERIES * shares.sum()
            rows, counts = np.unique(np.searchsorted(shares.cumsum(), marks), return_counts=True)
            weights = counts * 1.0
        signals = _Signals(cleared.demand(rows), history.frequency, self)
        steps = range(1, history.horizon + 1)
        sums = [self._normal_equations(signals, weights, step) for step in steps]
        return {"coefficients": [_solve(sums, step).tolist() for step in steps]}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        cleared, factors = clear(history, self.effects, work)
        mean, last = np.empty(factors.shape), np.array([history.periods - 1])
        for rows in chunks(len(history)):
            signals = _Signals(cleared.demand(rows), history.frequency, self)
            for step, coefficients in enumerate(state["coefficients"], 1):
                change = signals.at(last, step)[:, 0] @ coefficients
                mean[rows, step - 1] = signals.level[:, -1] * (1 + change)
        return Forecast.from_bottom(history.hierarchy, mean * factors)

    def _normal_equations(self, signals: "_Signals", weights: Floats, step: int) -> Floats:
        """The products of the signals with themselves and, in a last column, with the outcome."""
        periods, frequency = signals.sales.shape[1], signals.frequency
        first = max(periods // 8, periods - frequency.periods(4 * self.half_life_days))
        origins = np.arange(periods - step - 1, first, -1)
        origins = origins[:: max(len(origins) // _ORIGINS, 1)]
        outcome = divide(signals.sales[:, origins + step], signals.level[:, origins], np.nan) - 1
        limit = 4.5 * signals.noise[:, None]
        recency = 0.5 ** ((periods - origins) * frequency.days / self.half_life_days)
        weight = (~np.isnan(outcome) * recency * (weights / signals.noise)[:, None]).ravel()
        inputs = signals.at(origins, step)
        table = np.dstack([inputs, np.nan_to_num(outcome).clip(-limit, limit)])
        table = table.reshape(-1, inputs.shape[2] + 1)
        # Scaled so that the ridge below is a prior, which little data cannot outweigh.
        weight = divide(weight, weight.sum()) * min(np.count_nonzero(weight) / 3000, 1)
        return np.asarray(table[:, :-1].T @ (table * weight[:, None]))


def _solve(sums: list[Floats], step: int) -> Floats:
    """Neighbouring steps share their evidence."""
    nearness = np.exp(-8 * np.log((np.arange(1, len(sums) + 1) + 2) / (step + 2)) ** 2)
    pooled = np.tensordot(nearness / nearness.sum(), np.array(sums), 1)
    return np.linalg.solve(pooled[:, :-1] + 5e-5 * np.eye(len(pooled)), pooled[:, -1])


class _Signals:
    """Each is relative to the series' four-week exponential mean at the origin."""

    def __init__(self, sales: Floats, frequency: Frequency, model: LevelRegression) -> None:
        self.sales, self.frequency = sales.astype(np.float64), frequency
        seen = _capped(self.sales, frequency, model.outlier) if model.outlier else self.sales
        self.level, error, self.noise = _level_and_errors(seen, frequency)
        spans = sorted(set(map(frequency.periods, model.span_days)))
        self.means = [(divide(_smooth(seen, n), self.level, 1) - 1).clip(-0.3, 0.3) for n in spans]
        if model.asymmetric:
            self.means += [np.abs(mean) / 2 for mean in self.means[1::2]]
        error = np.nan_to_num(error).clip(-3 * self.noise[:, None], 3 * self.noise[:, None])
        self.same_weekday = lfilter([0.1], [1, 0, 0, 0, 0, 0, 0, -0.9], error)
        self.three_days = lfilter([1 / 3] * 3, [1], error)
        self.week = trailing_mean(seen, frequency.periods(7))

    def at(self, origins: Ints, step: int) -> Floats:
        """[series, origins, signals] for a target `step` periods after each origin."""
        return np.stack(list(self._columns(origins, origins + step)), axis=2)

    def _columns(self, origins: Ints, targets: Ints) -> Iterator[Floats]:
        yield from (mean[:, origins] for mean in self.means)
        yield np.full((len(self.sales), len(origins)), 0.02)  # the drift
        year, middle = self.frequency.year, self.frequency.periods(7) // 2
        then = self.week[:, np.clip(targets - year + middle, 0, origins)]
        path = divide(then, self.level[:, np.maximum(origins - year, 0)], np.nan) - 1
        yield np.nan_to_num(path).clip(-0.5, 0.5) * (origins > 1.1 * year)
        if self.frequency is Frequency.DAILY:
            yield self.same_weekday[:, np.maximum(origins - (origins - targets) % 7, 0)]
            months = (np.clip(targets - round(30.44 * n) + 1, 0, origins) for n in range(1, 5))
            yield np.mean([self.three_days[:, days] for days in months], axis=0)


def _smooth(sales: Floats, span: int) -> Floats:
    fading = [1, 2 / (span + 1) - 1]
    total = lfilter([1], fading, np.nan_to_num(sales))
    return divide(total, lfilter([1], fading, ~np.isnan(sales)))


def _level_and_errors(sales: Floats, frequency: Frequency) -> tuple[Floats, Floats, Floats]:
    """The four-week mean, each period's relative gap from it, and the last year's usual gap."""
    level = _smooth(sales, max(frequency.periods(28), 4))
    error = np.clip(divide(sales, level, np.nan) - 1, -1, 1)
    return level, error, np.sqrt(known_mean(error[:, -frequency.year :] ** 2, 1, 1.0)) + 1e-3


def _capped(sales: Floats, frequency: Frequency, deviations: float) -> Floats:
    """Sales with a storm or a bulk order cut short. The bounds follow the uncut sales, so a
    change that lasts still comes through.
    """
    level, _, noise = _level_and_errors(sales, frequency)
    before = np.pad(level[:, :-1], ((0, 0), (1, 0)))
    reach = deviations * noise[:, None] * before
    return np.where(before > 0, np.clip(sales, before - reach, before + reach), sales)

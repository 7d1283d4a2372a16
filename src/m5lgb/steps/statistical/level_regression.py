"""Exponential smoothing at several speeds, mixed by one regression over all series."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.execution.local import thread_map
from m5lgb.execution.work import Work
from m5lgb.steps.base import Effects, Learner
from m5lgb.steps.coefficients import linear
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.calendar.step import Calendar
from m5lgb.steps.statistical.level_signals import LevelSignals

_SERIES = 256  # learned from, drawn by weight
_ORIGINS = 200  # for each step of the horizon
_WILD_OUTCOME = 4.5  # usual errors, at which an outcome is winsorized
_RIDGE = 5e-5  # against signals of a few per cent, whose mean squares are about 1e-3
_AMPLE_ROWS = 3000  # with fewer, the ridge weighs more, as a prior should
_SHARING = 8  # a step twice as far ahead lends 2% of the weight of a step's own rows


class LevelRegression(Learner):
    """A regression for sums of series. On deseasonalized sales, it fits for each step h ahead:

        sales[t + h] / level[t] - 1 = signals[t] . coefficients[h]

    The level is a four-week exponential mean. The signals are shorter and longer means, a drift,
    and the errors of earlier weeks and years. One weighted ridge regression serves all series.
    """

    traits = Learner.traits.but(thread_safe=True, keeps_level=True, by_shard=True)
    kind: Literal["level_regression"] = "level_regression"
    effects: Effects | None = Calendar()
    # The spans, in days, of the exponential means that are signals.
    span_days: tuple[PositiveInt, ...] = (4, 14, 56, 182)
    half_life_days: PositiveFloat = 365  # the age at which an origin has half the weight
    outlier: PositiveFloat | None = None  # deviations at which a period's pull on a mean is capped
    asymmetric: bool = False  # learn apart how long a rise and a fall last

    def learn(self, history: Panel, work: Work) -> Tree:
        rows, weights = _representatives(history)
        signals, steps = self._signals(history, rows), range(1, history.horizon + 1)
        sums = thread_map(partial(self._normal_equations, signals, weights), steps)
        by_signal = np.transpose([_solve(sums, step) for step in steps]).tolist()
        names = signals.at(np.array([0]), 1)
        return {"coefficients": dict(zip(names, by_signal, strict=True))}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        mean, last = np.empty((len(history), history.horizon)), np.array([history.periods - 1])

        def fill(rows: slice) -> None:
            signals = self._signals(history, rows)
            for step in range(history.horizon):
                coefficients = {
                    name: by_step[step] for name, by_step in state["coefficients"].items()
                }
                change = linear(coefficients, signals.at(last, step + 1))[:, 0]
                mean[rows, step] = signals.level[:, -1] * (1 + change)

        thread_map(fill, chunks(len(history), 128))
        return Forecast.from_bottom(history.hierarchy, mean)

    def _signals(self, adjusted: Panel, rows: slice | Ints) -> LevelSignals:
        demand, frequency = adjusted.demand(rows), adjusted.frequency
        return LevelSignals(demand, frequency, self.span_days, self.outlier, self.asymmetric)

    def _normal_equations(self, signals: LevelSignals, weights: Floats, step: int) -> Floats:
        """Return the signals' products with themselves and, in a last column, with the outcome."""
        periods, frequency = signals.sales.shape[1], signals.frequency
        first = max(periods // 8, periods - frequency.periods(4 * self.half_life_days))
        origins = np.arange(periods - step - 1, first, -1)
        origins = origins[:: max(len(origins) // _ORIGINS, 1)]
        outcome = divide(signals.sales[:, origins + step], signals.level[:, origins], np.nan) - 1
        limit = _WILD_OUTCOME * signals.noise[:, None]
        recency = 0.5 ** ((periods - origins) * frequency.days / self.half_life_days)
        weight = (~np.isnan(outcome) * recency * (weights / signals.noise)[:, None]).ravel()
        columns = [*signals.at(origins, step).values(), np.nan_to_num(outcome).clip(-limit, limit)]
        table = np.array(columns).reshape(len(columns), -1)
        weight = divide(weight, weight.sum()) * min(np.count_nonzero(weight) / _AMPLE_ROWS, 1)
        return np.asarray(table[:-1] @ (table * weight).T)


def _representatives(history: Panel) -> tuple[Ints, Floats]:
    """Return the series to learn from and their weights: all, or a systematic sample by revenue."""
    shares = scales_and_weights(history).shares[history.hierarchy.bottom] + 1e-9
    if len(history) <= _SERIES:
        return np.arange(len(history)), shares
    marks = (np.arange(_SERIES) + 0.5) / _SERIES * shares.sum()
    rows, counts = np.unique(np.searchsorted(shares.cumsum(), marks), return_counts=True)
    return rows, counts * 1.0


def _solve(sums: list[Floats], step: int) -> Floats:
    """Return one step's coefficients. Near steps lend evidence, by a kernel on the log lead."""
    nearness = np.exp(-_SHARING * np.log((np.arange(1, len(sums) + 1) + 2) / (step + 2)) ** 2)
    pooled = np.tensordot(nearness / nearness.sum(), np.array(sums), 1)
    return np.linalg.solve(pooled[:, :-1] + _RIDGE * np.eye(len(pooled)), pooled[:, -1])

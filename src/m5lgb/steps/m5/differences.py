"""Trees on seasonal differences of root sales, after the outline of Astral, 36th in M5 Accuracy."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats, Ints, chunks
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.cores import load_lightgbm
from m5lgb.execution.work import Work
from m5lgb.steps.base import Learner
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.lightgbm import objectives
from m5lgb.steps.lightgbm.design import Design, TrainingSet
from m5lgb.steps.lightgbm.learner import Boosting, Trainer
from m5lgb.steps.lightgbm.sampling import Sampling
from m5lgb.steps.lightgbm.scaling import Scaling

_SHARE = 4096  # series in one forecasting task


class DifferenceTrees(Boosting, Learner):
    """A model for each step h ahead, of sqrt(y[t]) - sqrt(y[t - k]); k is h rounded up to weeks.

    Its inputs are the latest value and `lags` more, both plain and so differenced, and the
    target's date. The square of a mean root is the mean less the roots' variance, which for a slow
    seller is most of it. `unbiased` adds that back. It is this project's own, and not Astral's.
    """

    kind: Literal["difference_trees"] = "difference_trees"
    objective: Literal["squared", "huber"] = "squared"  # the loss on the differences
    lags: PositiveInt = 14  # how many periods before the latest are inputs too
    rows: Sampling = Sampling()  # which training rows are drawn, for each step ahead
    unbiased: bool = False  # fit a second model for each step, to what the squared root leaves over

    def learn(self, history: Panel, work: Work) -> Tree:
        rates = self.rows.rates(history)

        def task(index: int) -> _Fit:
            step, rng = index + 1, np.random.default_rng([self.seed, index])
            drawn = self.rows.draw(history, rates, range(step, step + 1), rng)
            series, origin, target = (column.to_numpy() for column in drawn)
            matrix, base = self.inputs(history, series, origin, step)
            label = np.sqrt(history.sales[series, target]) - base
            columns = (matrix, label, np.ones(len(label)), series, origin, target)
            data = TrainingSet(*(values[~np.isnan(label)] for values in columns))
            return _Fit(self, data, base[~np.isnan(label)], history.dates, history.horizon)

        key = ("fit", self.plain(), history.fingerprint)
        return {"steps": work.map("Fitting trees on differences", key, history.horizon, task)}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        spans = list(chunks(len(history), _SHARE))
        parts = work.map(
            "Forecasting differences",
            ("predict", self.plain(), state, history.fingerprint),
            len(spans),
            lambda index: _Prediction(self, history.take(spans[index]), state["steps"]),
        )
        return from_series(history, np.concatenate([result["mean"] for result in parts])[..., None])

    def inputs(
        self, history: Panel, series: Ints, origin: Ints, step: int
    ) -> tuple[Floats, Floats]:
        """Return the rows' features, and the roots that their differences are from."""
        week = 7 if history.frequency is Frequency.DAILY else 1
        lag = -(-step // week) * week

        def roots(periods: Ints) -> Floats:
            sales = history.sales[series[:, None], np.maximum(periods, 0)]
            return np.sqrt(np.where(periods < 0, np.nan, sales))

        latest = origin[:, None] - np.arange(self.lags + 1)
        plain, dates = roots(latest), pl.Series(history.dates[origin + step]).dt
        parts = [
            date_part.to_numpy() for date_part in (dates.weekday(), dates.day(), dates.month())
        ]
        matrix = np.column_stack([plain, plain - roots(latest - lag), *parts]).astype(np.float32)
        return matrix, roots(origin[:, None] + step - lag)[:, 0]


@dataclass(frozen=True, eq=False)
class _Fit:
    model: DifferenceTrees
    data: TrainingSet
    base: Floats
    dates: np.ndarray
    horizon: int

    def __call__(self, threads: int) -> Tree:
        models = self._models(self.data, threads)
        if not (models and self.model.unbiased):
            return {"models": models}
        root = np.maximum(self.base + _predicted(models, self.data.matrix, threads), 0)
        label = ((self.base + self.data.label) ** 2 - root**2) / _error_size(root)
        rest = replace(self.data, matrix=_beside(root, self.data.matrix), label=label)
        return {"models": models, "rest": self._models(rest, threads)}

    def _models(self, data: TrainingSet, threads: int) -> list[Tree]:
        numbers = Design((), Scaling(), [], [], [])  # no column is a category
        loss = objectives.OWN.get(self.model.objective)
        outputs = Trainer(
            self.model, numbers, data, self.dates, self.horizon, threads, loss
        ).outputs()
        return outputs[0] if outputs else []


@dataclass(frozen=True, eq=False)
class _Prediction:
    model: DifferenceTrees
    history: Panel
    steps: list[Tree]

    def __call__(self, threads: int) -> Tree:
        means = [self._mean(step, fit, threads) for step, fit in enumerate(self.steps, 1)]
        return {"mean": np.maximum(np.transpose(means), 0).astype(np.float32)}

    def _mean(self, step: int, fit: Tree, threads: int) -> Floats:
        series = np.arange(len(self.history))
        origin = np.full(len(series), self.history.periods - 1)
        matrix, base = self.model.inputs(self.history, series, origin, step)
        root = np.maximum(base + _predicted(fit["models"], matrix, threads), 0)
        if not fit.get("rest"):
            return np.asarray(root**2)
        rest = _predicted(fit["rest"], _beside(root, matrix), threads)
        return np.asarray(root**2 + rest * _error_size(root))


def _predicted(models: list[Tree], matrix: Floats, threads: int) -> Floats:
    boosters = (load_lightgbm().Booster(model_str=one["model"].read()) for one in models)
    values = [np.asarray(one.predict(matrix, num_threads=threads)) for one in boosters]
    return np.asarray(np.mean(values, axis=0)) if values else np.full(len(matrix), np.nan)


def _error_size(root: Floats) -> Floats:
    """Return a divisor that puts all series on one scale. A count's error grows with its root."""
    return root + 0.5


def _beside(root: Floats, matrix: Floats) -> Floats:
    return np.column_stack([root, matrix]).astype(np.float32)

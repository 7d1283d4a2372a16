"""Networks, forests and quantile regressions on a series' own lags, from scikit-learn.

Each series is scaled to [0, 1], and its one-step forecast is repeated over the horizon.
"""

import logging
import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats, chunks, divide, from_first_sale, known_mean
from m5lgb.data.classes import demand_traits
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.work import Work
from m5lgb.steps.base import Learner
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.m5.benchmarks.base import Batch, PointMethod, QuantileMethod

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Lagged:
    """One series as a regression problem."""

    inputs: Floats
    target: Floats
    latest: Floats
    low: float
    range: float

    @classmethod
    def from_sales(cls, sales: Floats, lags: int) -> "Lagged | None":
        if len(sales) < lags + 3:
            return None
        low, spread = float(sales.min()), float(np.ptp(sales))
        windows = sliding_window_view((sales - low) / (spread or 1), lags + 1)
        return cls(windows[:, :-1], windows[:, -1], windows[-1:, 1:], low, spread)

    def units(self, scaled: Any) -> Any:
        return self.low + self.range * scaled


def _network(inputs: Floats, target: Floats, latest: Floats, fits: int) -> Floats:
    """Return the median of several fits. L-BFGS stands in for scaled conjugate gradients."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    def fit(seed: int) -> Floats:
        model = MLPRegressor(
            hidden_layer_sizes=(28,),
            activation="logistic",
            solver="lbfgs",
            max_iter=500,
            random_state=seed,
        )
        return np.asarray(model.fit(inputs, target).predict(latest))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the iteration limit is the method's
        return np.asarray(np.median([fit(seed) for seed in range(fits)], axis=0))


def _forest(trees: int, features: int, threads: int = 1) -> Any:
    from sklearn.ensemble import RandomForestRegressor

    # R's forests stop splitting at five rows.
    return RandomForestRegressor(
        trees, max_features=features, min_samples_split=6, random_state=0, n_jobs=threads
    )


class _Local(PointMethod):
    lags: PositiveInt = 14  # how many of the latest periods are the model's inputs

    @abstractmethod
    def one_step(self, problem: Lagged) -> Floats: ...

    def compute(self, batch: Batch) -> Tree:
        problems = (Lagged.from_sales(sales, self.lags) for sales in batch.each())
        levels = [p.units(self.one_step(p)[0]) if p else np.nan for p in problems]
        return {"mean": batch.flat(np.array(levels))}


class MLP(_Local):
    """For each series, a network with one hidden layer forecasts the next period from its lags."""

    kind: Literal["mlp"] = "mlp"
    seconds_per_series: ClassVar[float] = 0.4
    fits: PositiveInt = 10  # networks with different seeds, whose median is the forecast

    def one_step(self, problem: Lagged) -> Floats:
        return _network(problem.inputs, problem.target, problem.latest, self.fits)


class RandomForest(_Local):
    """For each series, a random forest forecasts the next period from its lags."""

    kind: Literal["rf"] = "rf"
    seconds_per_series: ClassVar[float] = 1.1
    trees: PositiveInt = 500  # the size of the forest

    def one_step(self, problem: Lagged) -> Floats:
        forest = _forest(self.trees, min(4, self.lags)).fit(problem.inputs, problem.target)
        return np.asarray(forest.predict(problem.latest))


class Global(Learner):
    """One model for all series: three random windows of each, with its interval and variation."""

    kind: Literal["global"] = "global"
    learner: Literal["mlp", "rf"]  # a network with one hidden layer, or a random forest
    lags: PositiveInt = 12  # how many periods of a window are the model's inputs
    fits: PositiveInt = 10  # for mlp: networks with different seeds, whose median is the forecast
    trees: PositiveInt = 500  # for rf: the size of the forest

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        rng = np.random.default_rng(0)
        parts = [
            self._rows(from_first_sale(history.filled(r)), rng) for r in chunks(len(history), 2048)
        ]
        windows, traits, low, spread, level = (np.concatenate(p) for p in zip(*parts, strict=True))
        if (usable := ~np.isnan(windows).any(axis=(1, 2))).any():
            windows, traits = windows[usable], traits[usable]
            traits = divide(traits - traits.min(axis=0), np.ptp(traits, axis=0))
            inputs = np.hstack([windows[:, 1:, :-1].reshape(-1, self.lags), traits.repeat(3, 0)])
            latest = np.hstack([windows[:, 0, 1:], traits])
            task = _GlobalFit(self, inputs, windows[:, 1:, -1].ravel(), latest)
            [fit] = work.map(self.learner, (self.plain(), history.fingerprint), 1, lambda _: task)
            level[usable] = low[usable] + spread[usable] * fit["scaled"]
        if short := np.count_nonzero(~usable & (history.starts < history.periods)):
            log.info("g%s could not fit %d series; they get their mean.", self.learner, short)
        return Forecast.from_bottom(history.hierarchy, level[:, None].repeat(history.horizon, 1))

    def _rows(self, sales: Floats, rng: np.random.Generator) -> tuple[Floats, ...]:
        """Return the last window and three random ones, the traits, the scaling and a mean."""
        sales = np.pad(sales, ((0, 0), (self.lags + 1, 0)), constant_values=np.nan)
        low, high = np.fmin.reduce(sales, axis=1), np.fmax.reduce(sales, axis=1)
        choices = np.maximum((~np.isnan(sales)).sum(axis=1) - self.lags, 1)
        back = np.pad(rng.integers(0, choices[:, None], (len(sales), 3)), ((0, 0), (1, 0)))
        windows = sliding_window_view(sales, self.lags + 1, axis=1)[
            np.arange(len(sales))[:, None], -1 - back
        ]
        scaled = (windows - low[:, None, None]) / np.where(high > low, high - low, 1)[:, None, None]
        return scaled, np.stack(demand_traits(sales), axis=1), low, high - low, known_mean(sales)


@dataclass(frozen=True, eq=False)
class _GlobalFit:
    settings: Global
    inputs: Floats
    target: Floats
    latest: Floats

    def __call__(self, threads: int) -> Tree:
        if self.settings.learner == "mlp":
            return {"scaled": _network(self.inputs, self.target, self.latest, self.settings.fits)}
        forest = _forest(self.settings.trees, 4, threads).fit(self.inputs, self.target)
        # On one thread, the trees' forecasts are summed in a fixed order.
        return {"scaled": forest.set_params(n_jobs=1).predict(self.latest)}


class _QuantileRegression(QuantileMethod):
    lags: PositiveInt = 14  # how many of the latest periods are the model's inputs
    tail_lags: PositiveInt = 28  # in place of `lags`, for quantiles beyond 0.05 and 0.95

    @abstractmethod
    def one_step(self, problem: Lagged, probabilities: list[float]) -> list[float]: ...

    def compute(self, batch: Batch) -> Tree:
        wanted = np.array(self.quantiles)
        lags = np.where(np.abs(wanted - 0.5) > 0.45, self.tail_lags, self.lags)
        quantiles = np.full((len(batch.sales), len(wanted)), np.nan)
        for row, sales in zip(quantiles, batch.each(), strict=True):
            for count in np.unique(lags):
                if problem := Lagged.from_sales(sales, count):
                    scaled = self.one_step(problem, wanted[lags == count].tolist())
                    row[lags == count] = problem.units(np.array(scaled))
        recent = known_mean(batch.sales[:, -self.lags :])
        return {"mean": batch.flat(recent), "quantiles": batch.flat(quantiles)}


class LinearQuantiles(_QuantileRegression):
    """For each node and quantile, a linear quantile regression on the node's lags."""

    kind: Literal["quantile_lqr"] = "quantile_lqr"
    seconds_per_series: ClassVar[float] = 1.2

    def one_step(self, problem: Lagged, probabilities: list[float]) -> list[float]:
        from sklearn.linear_model import QuantileRegressor

        models = (QuantileRegressor(quantile=p, alpha=0) for p in probabilities)
        return [m.fit(problem.inputs, problem.target).predict(problem.latest)[0] for m in models]


class ForestQuantiles(_QuantileRegression):
    """Meinshausen's method: quantiles of the targets that share a leaf with the latest lags."""

    kind: Literal["quantile_rf"] = "quantile_rf"
    seconds_per_series: ClassVar[float] = 5.0
    lags: PositiveInt = 28
    tail_lags: PositiveInt = 49
    trees: PositiveInt = 1000  # the size of the forest

    def one_step(self, problem: Lagged, probabilities: list[float]) -> list[float]:
        forest = _forest(self.trees, 2).fit(problem.inputs, problem.target)
        together = forest.apply(problem.inputs) == forest.apply(problem.latest)
        weights = (together / together.sum(axis=0)).sum(axis=1)
        quantiles = np.quantile(
            problem.target, probabilities, weights=weights, method="inverted_cdf"
        )
        return list(quantiles)


class BoostedQuantiles(_QuantileRegression):
    """For each node and quantile, gradient boosted trees on the node's lags."""

    kind: Literal["quantile_gbt"] = "quantile_gbt"
    seconds_per_series: ClassVar[float] = 15.0
    trees: PositiveInt = 500  # boosting rounds, at a learning rate of 0.01

    def one_step(self, problem: Lagged, probabilities: list[float]) -> list[float]:
        from sklearn.ensemble import GradientBoostingRegressor

        settings = {"n_estimators": self.trees, "learning_rate": 0.01, "random_state": 0}
        models = (
            GradientBoostingRegressor(loss="quantile", alpha=p, **settings) for p in probabilities
        )
        return [m.fit(problem.inputs, problem.target).predict(problem.latest)[0] for m in models]

"""What steps and features of your own are made from. docs/python.md has examples.

Defining a class makes its `kind` known to recipes, for as long as the process lasts.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from m5lgb.cli.compose import recipe
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.data.survey import Survey
from m5lgb.errors import InputError
from m5lgb.execution.work import Work
from m5lgb.features.base import Column, Context, Feature
from m5lgb.features.expressions import Expression
from m5lgb.steps.base import (
    Combiner,
    Forecaster,
    Forecasts,
    Input,
    Learner,
    Member,
    Preparation,
    Replay,
    Step,
)
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.lightgbm.objectives import objective
from m5lgb.steps.prepared import Prepared
from m5lgb.steps.regressor import Regressor, registered

__all__ = [
    "Column",
    "Context",
    "Expression",
    "Feature",
    "SeriesCombiner",
    "SeriesForecaster",
    "SeriesPreparation",
    "objective",
    "regressor",
]


class _Own(Step):
    """A step of the user's, which may be given a shard of whole items."""

    scope: ClassVar[Literal["series", "panel"]] = "series"

    def why_not_shardable(self) -> str | None:
        return super().why_not_shardable() if self.scope == "panel" else None

    def _checked(self, values: Any, shape: tuple[int, int], what: str) -> np.ndarray:
        array = np.asarray(values, float)
        if array.shape != shape:
            raise InputError(
                f"{self.kind} gave {what} of shape {array.shape}. They must be {shape}."
            )
        return array

    def _as_forecast(self, means: Any, history: Panel) -> Forecast:
        mean = self._checked(means, (len(history), history.horizon), "means")
        if not np.isfinite(mean).all():
            raise InputError(
                f"{self.kind} gave a mean that is NaN or infinite. Sales may hold NaN."
            )
        return Forecast.from_bottom(history.hierarchy, mean)


class SeriesForecaster(_Own, Learner):
    """The base of your own learner. Set a `kind`, declare settings as fields, and write `means`.

    The sums are made for you. `means` may be given a shard of whole items: set `scope = "panel"`
    if it needs all series.
    """

    def parameters(self, history: Panel) -> Tree:
        """Return what to keep from training, as JSON values, arrays or frames; by default nothing.

        Args:
            history: The sales up to the origin of training.
        """
        return {}

    @abstractmethod
    def means(self, history: Panel, parameters: Tree) -> np.ndarray:
        """Return the forecast as [series, horizon], in the order of `history.series`.

        Args:
            history: The sales up to the origin. They may be newer than those of training.
            parameters: What `parameters` kept.
        """

    def learn(self, history: Panel, work: Work) -> Tree:
        return self.parameters(history)

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        return self._as_forecast(self.means(history, state), history)


class SeriesPreparation(_Own, Preparation):
    """The base of your own preparation. Set a `kind`, declare its fields, and write `sales`.

    Other steps name it as their `history`. If it changes the sales' scale, also write `restore`.
    """

    def parameters(self, history: Panel) -> Tree:
        """Return what to keep from training, as JSON values, arrays or frames; by default nothing.

        Args:
            history: The sales up to the origin of training.
        """
        return {}

    @abstractmethod
    def sales(self, history: Panel, parameters: Tree) -> np.ndarray:
        """Return the sales that later steps see, as [series, periods] with NaN where unknown.

        Args:
            history: The sales up to the origin. Its arrays must not be changed in place.
            parameters: What `parameters` kept.
        """

    def restore(self, forecast: np.ndarray, history: Panel, parameters: Tree) -> np.ndarray:
        """Return a forecast of the prepared sales as one of the real sales; by default unchanged.

        Args:
            forecast: The means, or one of the quantiles: [series, horizon].
            history: The sales that `sales` was given.
            parameters: What `parameters` kept.
        """
        return forecast

    def learn(self, history: Panel, survey: Survey | None, work: Work) -> Tree:
        kept = self.parameters(history)
        by_series = any(np.shape(value)[:1] == (len(history),) for value in kept.values())
        return {"parameters": kept, "series": digest(history.series) if by_series else None}

    def prepare(self, state: Tree, history: Panel, shared: Tree | None, work: Work) -> Prepared:
        if state["series"] and state["series"] != digest(history.series):
            raise InputError(
                f"{self.kind} kept a value for each series, and is now given other series: a "
                "shard, or newer sales. Work those values out in `sales`, from the history."
            )
        state = state["parameters"]
        untouched = history.sales.view()
        untouched.flags.writeable = False  # other steps and folds share this array
        sales = self.sales(replace(history, sales=untouched), state)
        sales = self._checked(sales, (len(history), history.periods), "sales").astype(np.float32)
        return _Transformed(replace(history, sales=sales), self, history, state)


@dataclass(frozen=True, eq=False)
class _Transformed(Prepared):
    step: SeriesPreparation
    before: Panel
    state: Tree

    def restore(self, forecast: Forecast) -> Forecast:
        if type(self.step).restore is SeriesPreparation.restore:
            return forecast

        def restored(values: np.ndarray) -> Forecast:
            means = self.step.restore(values[hierarchy.bottom], self.before, self.state)
            return self.step._as_forecast(means, self.before)

        hierarchy = self.before.hierarchy
        means = restored(forecast.mean)
        if forecast.quantiles is None:
            return means
        each = [restored(one).mean for one in np.moveaxis(forecast.quantiles, 2, 0)]
        return means.with_quantiles(np.stack(each, axis=2), forecast.probabilities)


class SeriesCombiner(_Own, Combiner):
    """The base of your own combining step. Set a `kind`, declare its fields, and write `means`.

    Recipes name its `members`. To learn from their errors, set `backtests` and write `parameters`.
    """

    members: dict[str, Member] = Field(min_length=1)  # the steps that it combines, by any names
    backtests: NonNegativeInt = 0  # the earlier origins whose forecasts `parameters` is given

    def parameters(self, forecasts: dict[str, np.ndarray], sales: np.ndarray) -> Tree:
        """Return what to keep from training, as JSON values, arrays or frames; by default nothing.

        Args:
            forecasts: Each member's means from earlier origins: [origins, series, horizon]. The
                series may be a sample, and no member has seen what it forecasts.
            sales: What then sold, in the same shape, with NaN where that is unknown.
        """
        return {}

    @abstractmethod
    def means(
        self, forecasts: dict[str, np.ndarray], history: Panel, parameters: Tree
    ) -> np.ndarray:
        """Return the forecast as [series, horizon], in the order of `history.series`.

        Args:
            forecasts: Each member's means, in the same shape.
            history: The sales up to the origin.
            parameters: What `parameters` kept.
        """

    @model_validator(mode="after")
    def _has_errors_to_learn_from(self) -> Self:
        if not self.backtests and type(self).parameters is not SeriesCombiner.parameters:
            raise ValueError(
                "`parameters` learns from earlier origins. Set backtests to 1 or more."
            )
        return self

    def input_steps(self) -> dict[str, Input]:
        return {role: Input(name) for role, name in self.members.items()}

    def learn(self, history: Panel, replay: Replay) -> Tree:
        if not self.backtests:
            return {}
        panel, replayed = replay(list(self.members), self.backtests)
        windows, bottom = list(replayed), panel.hierarchy.bottom
        means = {r: np.array([made[r].mean[bottom] for _, made in windows]) for r in self.members}
        return self.parameters(means, np.array([window.sales() for window, _ in windows]))

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        means = {role: one.mean[history.hierarchy.bottom].copy() for role, one in forecasts.items()}
        return self._as_forecast(self.means(means, history, state), history)


def regressor(estimator: Any, features: str = "cleared", **settings: Any) -> Forecaster:
    """Return a scikit-learn regressor as a recipe, or as a step of one. It cannot be stored.

    Args:
        estimator: An unfitted regressor, such as `Ridge()`.
        features: The name of a feature set.
        settings: As for a LightGBM model.
    """
    chosen = recipe(f"features={features}").plain()["features"]
    return Regressor.parse({"estimator": registered(estimator), "features": chosen, **settings})

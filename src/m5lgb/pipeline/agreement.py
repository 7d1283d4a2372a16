"""Asymmetric losses, tilted until their sums agree with a guide.

Matthias, second in M5 Accuracy, chose the tilt by eye. Here a search does.
"""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import divide, known_mean
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import Fitted, fit, fit_predict, predict
from m5lgb.pipeline.recipe import Recipe
from m5lgb.steps.base import Forecaster, Learner, Member, Step
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.lightgbm.model import LightGBM


class Agreement(Learner):
    """The mean of `base` at the `keep` neighbouring asymmetries that best agree with `guide`.

    The search walks from the middle of `multipliers`, so most of them are never fitted. No
    value of the guide enters the forecast.
    """

    kind: Literal["agreement"] = "agreement"
    base: Member  # the forecaster whose LightGBM models get the asymmetric loss
    guide: Member  # forecasts the sums that the base should agree with
    levels: LevelChoice = "groups"  # the levels at which the two are compared
    # The values of the loss's `asymmetry` to search among.
    multipliers: tuple[PositiveFloat, ...] = Field(min_length=1)
    keep: PositiveInt = 5  # how many neighbouring multipliers are averaged

    def within_recipe(self, steps: Mapping[str, Step]) -> Self:
        """Return it with its two recipes in place of their names, since it runs them itself."""
        whole = self.written_out(steps).model_copy(update={"history": self.history})
        if not any(isinstance(one, LightGBM) and not one.quantiles for one in whole.base.within()):
            raise ValueError("`base` needs a LightGBM model of the mean, whose loss can be tilted.")
        return whole

    def learn(self, history: Panel, work: Work) -> Tree:
        # Data with no such sums, or sums already, are held against the guide as they are.
        levels = history.choose_levels(self.levels) or history.choose_levels("bottom")
        grid = sorted(self.multipliers)
        sums = at_levels(history, levels)
        guide = fit_predict(self.guide, sums, work).mean
        nodes, scale = history.hierarchy.positions(levels), scales_and_weights(history)
        states: dict[int, Tree] = {}
        gaps: dict[int, float] = {}
        best = len(grid) // 2
        while untried := [i for i in self._around(best, max(self.keep, 3)) if i not in states]:
            for index in untried:
                fitted = fit(self._member(grid[index]), history, work)
                states[index] = fitted.state
                error = predict(fitted, history, work).mean[nodes] - guide
                scaled = divide(known_mean(error**2), scale.squared[nodes])
                gaps[index] = float(np.sqrt(scaled) @ scale.weights[nodes])
            best = min(gaps, key=gaps.__getitem__)
        return {str(grid[index]): states[index] for index in self._around(best, self.keep)}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        means = [predict(one, history, work).mean for one in self.fitted_members(state).values()]
        return Forecast(np.mean(means, axis=0))

    def fitted_members(self, state: Tree) -> dict[str, Fitted]:
        return {key: Fitted(self._member(float(key)), states) for key, states in state.items()}

    def _member(self, multiplier: float) -> Recipe:
        # A seed of its own draws other rows, so the mean also averages out the sampling.
        tilted = _tilted(self.base.plain(), multiplier, self.multipliers.index(multiplier))
        return Recipe.parse(tilted)

    def _around(self, index: int, count: int) -> range:
        count = min(count, len(self.multipliers))
        start = min(max(index - count // 2, 0), len(self.multipliers) - count)
        return range(start, start + count)


def _tilted(settings: Any, asymmetry: float, reseed: int) -> Any:
    """Return plain settings with the asymmetric loss in each LightGBM model of the mean."""
    if not isinstance(settings, dict):
        return settings
    is_trees = issubclass(Forecaster.kinds.get(str(settings.get("kind")), Forecaster), LightGBM)
    if is_trees and not settings["quantiles"]:
        seed = settings["seed"] + reseed
        return settings | {"objective": "asymmetric", "asymmetry": asymmetry, "seed": seed}
    return {name: _tilted(value, asymmetry, reseed) for name, value in settings.items()}

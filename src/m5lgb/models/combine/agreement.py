"""Asymmetric losses, tilted until their sums agree with a guide: the second in Accuracy."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import divide, known_mean
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import yardstick
from m5lgb.engines.work import Work
from m5lgb.models.base import Forecaster, Member
from m5lgb.models.boosted.model import LightGBM
from m5lgb.models.forecast import Forecast


class Agreement(Forecaster):
    """The mean of `base` at the `keep` neighbouring asymmetries that best agree with `guide`.

    The search walks from the middle of `multipliers`, so most of them are never fitted. No
    value of the guide enters the forecast.
    """

    kind: Literal["agreement"] = "agreement"
    base: LightGBM
    guide: Member
    levels: LevelChoice = "groups"
    multipliers: tuple[PositiveFloat, ...] = Field(min_length=1)
    keep: PositiveInt = 5

    def learn(self, history: Panel, work: Work) -> Tree:
        levels, grid = history.choose_levels(self.levels), sorted(self.multipliers)
        sums = at_levels(history, levels)
        guide = self.guide.fit(sums, work).predict(sums, work).mean
        nodes, scale = history.hierarchy.positions(levels), yardstick(history)
        states: dict[int, Tree] = {}
        gaps: dict[int, float] = {}
        best = len(grid) // 2
        while untried := [i for i in self._around(best, max(self.keep, 3)) if i not in states]:
            for index in untried:
                member = self._member(grid[index])
                states[index] = member.learn(history, work)
                error = member.predict(states[index], history, work).mean[nodes] - guide
                scaled = divide(known_mean(error**2), scale.squared[nodes])
                gaps[index] = float(np.sqrt(scaled) @ scale.weights[nodes])
            best = min(gaps, key=gaps.__getitem__)
        return {str(grid[index]): states[index] for index in self._around(best, self.keep)}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        means = [member.predict(own, history, work).mean for member, own in self.parts(state)]
        return Forecast(np.mean(means, axis=0))

    def parts(self, state: Tree) -> list[tuple[Forecaster, Tree]]:
        return [(self._member(float(multiplier)), own) for multiplier, own in state.items()]

    def _member(self, multiplier: float) -> LightGBM:
        # A seed of its own draws other rows, so the mean also averages out the sampling.
        seed = self.base.seed + self.multipliers.index(multiplier)
        return self.base.replace(objective="asymmetric", asymmetry=multiplier, seed=seed)

    def _around(self, index: int, count: int) -> range:
        count = min(count, len(self.multipliers))
        start = min(max(index - count // 2, 0), len(self.multipliers) - count)
        return range(start, start + count)

"""Different forecasters for different levels."""

from typing import Literal

import numpy as np
from pydantic import Field

from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import Floats, divide
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.models.base import Forecaster, Member, Part
from m5lgb.models.forecast import Forecast
from m5lgb.settings import Settings


class LevelModel(Settings):
    levels: LevelChoice
    model: Member


class ByLevel(Forecaster):
    """Each level's quantiles come from the first member that names it. Means are summed up.

    A member sees its levels' nodes as series, with `level` as an attribute to pool by.
    """

    kind: Literal["by_level"] = "by_level"
    members: dict[str, LevelModel]
    median_pull: float = Field(0.0, ge=0, le=1)  # of each group level's total, to their mean

    def learn(self, history: Panel, work: Work) -> Tree:
        return {
            name: self.members[name].model.fit(at_levels(history, levels), work).state
            for name, levels in self._assigned(history).items()
        }

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        hierarchy, assigned = history.hierarchy, self._assigned(history)
        forecasts = [
            self.members[name].model.predict(state[name], at_levels(history, levels), work)
            for name, levels in assigned.items()
        ]
        order = np.argsort(np.concatenate([hierarchy.positions(own) for own in assigned.values()]))
        means = np.concatenate([forecast.mean for forecast in forecasts])[order]
        summed = Forecast.from_bottom(hierarchy, means[hierarchy.bottom])
        parts = [forecast.quantiles for forecast in forecasts if forecast.quantiles is not None]
        if len(parts) < len(forecasts):  # as in a blend, there are quantiles only if all have them
            return summed
        if len(sets := {forecast.probabilities for forecast in forecasts}) > 1:
            raise InputError(f"by_level's members must forecast the same quantiles; got {sets}.")
        quantiles, probabilities = np.concatenate(parts)[order], sets.pop()
        if self.median_pull and (groups := history.choose_levels("groups")):
            self._pull(hierarchy, groups, quantiles, probabilities)
        return summed.with_quantiles(quantiles, probabilities)

    def learned(self, state: Tree) -> list[Part]:
        members = ((name, self.members[name]) for name in state)
        return [Part(name, m.model, state[name], m.levels == "bottom") for name, m in members]

    def _pull(
        self,
        hierarchy: Hierarchy,
        levels: tuple[int, ...],
        quantiles: Floats,
        probabilities: tuple[float, ...],
    ) -> None:
        middle = np.abs(np.array(probabilities) - 0.5).argmin()
        totals = np.array([quantiles[hierarchy.span(n), :, middle].sum(axis=0) for n in levels])
        for level, total in zip(levels, totals, strict=True):
            factor = 1 + self.median_pull * (divide(totals.mean(axis=0), total, 1) - 1)
            quantiles[hierarchy.span(level)] *= factor[:, None]

    def _assigned(self, history: Panel) -> dict[str, list[int]]:
        free, assigned = list(history.hierarchy.numbers), {}
        for name, member in self.members.items():
            if own := [level for level in history.choose_levels(member.levels) if level in free]:
                assigned[name], free = own, [level for level in free if level not in own]
        if free:
            raise InputError(f"No member of by_level covers the levels {free}. Add `levels: all`.")
        return assigned

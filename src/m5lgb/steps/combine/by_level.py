"""Different forecasters for different levels."""

from typing import Literal

import numpy as np
from pydantic import Field

from m5lgb.data.arrays import Floats, divide
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.steps.base import Combiner, Forecasts, Holder, Input, Replay
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.sums import Sums


class LevelModel(Holder):
    """A forecaster, with the levels that it serves."""

    levels: LevelChoice  # those whose nodes it is given as series


class ByLevel(Combiner):
    """Each level's quantiles come from the first member that names it. Means are summed up.

    A member sees its levels' nodes as series, with `level` as an attribute to pool by.
    """

    kind: Literal["by_level"] = "by_level"
    members: dict[str, LevelModel]  # by name, each a forecaster and the levels that it serves
    # How far each group level's quantiles move, so that the sum of its medians nears the mean of
    # all those levels' sums.
    median_pull: float = Field(0.0, ge=0, le=1)

    def input_steps(self) -> dict[str, Input]:
        return {name: Input(self.members[name].model, sums) for name, sums in self._sums().items()}

    def learn(self, history: Panel, replay: Replay) -> Tree:
        self._assigned(history)
        return {}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        hierarchy, members = history.hierarchy, list(forecasts.values())
        order = np.argsort(hierarchy.positions(self._assigned(history)))
        means = np.concatenate([forecast.mean for forecast in members])[order]
        summed = Forecast.from_bottom(hierarchy, means[hierarchy.bottom])
        given = [forecast.quantiles for forecast in members if forecast.quantiles is not None]
        if len(given) < len(members):  # as in a blend, there are quantiles only if all have them
            return summed
        if len(sets := {forecast.probabilities for forecast in members}) > 1:
            raise InputError(f"by_level's members must forecast the same quantiles; got {sets}.")
        quantiles, probabilities = np.concatenate(given)[order], sets.pop()
        if self.median_pull and (groups := history.choose_levels("groups")):
            self._pull(hierarchy, groups, quantiles, probabilities)
        return summed.with_quantiles(quantiles, probabilities)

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

    def _sums(self) -> dict[str, Sums]:
        choices = tuple(member.levels for member in self.members.values())
        return {
            name: Sums(levels=choices[place], besides=choices[:place])
            for place, name in enumerate(self.members)
        }

    def _assigned(self, history: Panel) -> list[int]:
        """The levels, member after member."""
        levels = [level for sums in self._sums().values() for level in sums.levels_in(history)]
        if free := [level for level in history.hierarchy.numbers if level not in levels]:
            raise InputError(f"No member of by_level covers the levels {free}. Add `levels: all`.")
        return levels

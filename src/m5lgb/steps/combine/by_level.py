"""Different forecasters for different levels."""

from typing import Literal

import numpy as np
from pydantic import Field

from m5lgb.data.arrays import divide
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.steps.base import Combiner, Forecasts, Holder, Input, Replay
from m5lgb.steps.forecast import Forecast, stack_levels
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
        hierarchy = history.hierarchy
        order = np.argsort(hierarchy.positions(self._assigned(history)))
        stacked = stack_levels(list(forecasts.values())).of_nodes(order)
        summed = Forecast.from_bottom(hierarchy, stacked.mean[hierarchy.bottom])
        if stacked.quantiles is None:
            return summed
        if self.median_pull and (groups := history.choose_levels("groups")):
            self._pull(hierarchy, groups, stacked)
        return summed.with_quantiles(stacked.quantiles, stacked.probabilities)

    def _pull(self, hierarchy: Hierarchy, levels: tuple[int, ...], forecast: Forecast) -> None:
        """Scale the levels' quantiles in place, so that the sums of their medians come closer."""
        quantiles = np.asarray(forecast.quantiles)
        middle = np.abs(np.array(forecast.probabilities) - 0.5).argmin()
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
        """Return the levels, member after member."""
        levels = [level for sums in self._sums().values() for level in sums.levels_in(history)]
        if free := [level for level in history.hierarchy.numbers if level not in levels]:
            raise InputError(f"No member of by_level covers the levels {free}. Add `levels: all`.")
        return levels

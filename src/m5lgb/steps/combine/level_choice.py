"""Each level, and each of its quantiles, from the member that was chosen for it."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.settings import Settings
from m5lgb.steps.base import Combiner, Forecasts, Input, Member
from m5lgb.steps.forecast import Forecast, stack_levels


class Choices(Settings):
    """The names of the members that serve each level, and each of its quantiles."""

    mean: tuple[str, ...]  # for each level in order, the member that gives its means
    # For each level, the member that gives each quantile.
    quantiles: tuple[tuple[str, ...], ...] = ()

    def of_levels(self, levels: Sequence[int]) -> "Choices":
        return Choices(
            **{name: [by[n - 1] for n in levels if by] for name, by in vars(self).items()}
        )

    def applied(self, hierarchy: Hierarchy, forecasts: Mapping[str, Forecast]) -> Forecast:
        if len(self.mean) != len(hierarchy.numbers):
            raise InputError(f"The choices are for {len(self.mean)} levels. Give one for each.")
        levels = range(len(self.mean))
        return stack_levels([self._level(n, hierarchy.span(n + 1), forecasts) for n in levels])

    def _level(self, index: int, nodes: slice, forecasts: Mapping[str, Forecast]) -> Forecast:
        mean = forecasts[self.mean[index]].mean[nodes]
        if not self.quantiles:
            return Forecast(mean)
        chosen = [forecasts[name] for name in self.quantiles[index]]
        columns = [np.asarray(one.quantiles)[nodes, :, n] for n, one in enumerate(chosen)]
        return Forecast(mean, np.stack(columns, axis=2), chosen[0].probabilities)


class ChosenByLevel(Combiner):
    """What `blend method=best_by_level` stores. Unlike any other's, its means need not add up."""

    traits = Combiner.traits.but(coherent=False)
    kind: Literal["level_choice"] = "level_choice"
    members: dict[str, Member] = Field(min_length=1)  # the forecasters to choose from, by name
    choices: Choices  # which member serves each level and quantile

    @model_validator(mode="after")
    def _choices_name_members(self) -> Self:
        if strangers := self._chosen() - set(self.members):
            raise ValueError(f"{sorted(strangers)} are not among {list(self.members)}.")
        return self

    def input_steps(self) -> dict[str, Input]:
        return {name: Input(self.members[name]) for name in sorted(self._chosen())}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        return self.choices.applied(history.hierarchy, forecasts)

    def _chosen(self) -> set[str]:
        return set(self.choices.mean).union(*self.choices.quantiles)

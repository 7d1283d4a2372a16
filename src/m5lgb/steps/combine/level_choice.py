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
from m5lgb.steps.forecast import Forecast


class Choices(Settings):
    """Members' names: for each level, and for each level and quantile."""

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
        spans = list(map(hierarchy.span, hierarchy.numbers))
        means = [forecasts[name].mean[span] for name, span in zip(self.mean, spans, strict=True)]
        if not self.quantiles:
            return Forecast(np.concatenate(means))
        levels = zip(self.quantiles, spans, strict=True)
        quantiles = [_quantiles([forecasts[n] for n in names], span) for names, span in levels]
        probabilities = forecasts[self.quantiles[0][0]].probabilities
        return Forecast(np.concatenate(means)).with_quantiles(np.vstack(quantiles), probabilities)


def _quantiles(chosen: Sequence[Forecast], span: slice) -> np.ndarray:
    columns = [np.asarray(one.quantiles)[span, :, index] for index, one in enumerate(chosen)]
    return np.stack(columns, axis=2)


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

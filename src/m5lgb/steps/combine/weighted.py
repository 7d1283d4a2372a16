"""What the steps that average forecasts share: members with weights, and their mean."""

from collections.abc import Iterable, Mapping
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from m5lgb.data.arrays import Floats
from m5lgb.steps.base import Combiner, Input, Member

Average = Literal["mean", "geometric"]


class WeightedMembers(Combiner):
    """Forecasters by name, each with a weight."""

    traits = Combiner.traits.but(by_shard=True)

    # The forecasters by name; one that is null is left out.
    members: dict[str, Member | None] = Field(min_length=1)
    # Each member's weight, before any is learned; 1 if it is not listed.
    weights: dict[str, NonNegativeFloat] = {}

    @model_validator(mode="after")
    def _weights_name_members(self) -> Self:
        self.check_weights(self.weights)
        return self

    def check_weights(self, weights: Mapping[str, float]) -> None:
        if strangers := set(weights) - set(self.members):
            raise ValueError(f"{sorted(strangers)} are not among {list(self.members)}.")
        if not any(weights.get(name, 1) for name, member in self.members.items() if member):
            raise ValueError("Every weight is 0. Give at least one member a positive weight.")

    def input_steps(self) -> dict[str, Input]:
        return {name: Input(member) for name, member in self.members.items() if member}

    def listed(self, weights: Mapping[str, float]) -> list[float]:
        """Return the weight of each member that is run, in order."""
        return [weights.get(name, 1.0) for name in self.input_steps()]


def weighted_mean(
    values: Iterable[Floats], shares: Iterable[float | Floats], method: Average = "mean"
) -> Floats:
    """Return the mean of the members' values. The shares sum to 1, and may differ by cell."""
    pairs = zip(values, shares, strict=True)
    if method == "geometric":
        return np.asarray(np.prod([value**share for value, share in pairs], axis=0))
    return np.asarray(sum(value * share for value, share in pairs))

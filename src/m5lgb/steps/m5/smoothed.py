"""A forecast smoothed along its horizon, as Ouranos, third in M5 Uncertainty, did."""

from typing import Literal

from pydantic import Field

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.base import Combiner, Forecasts, Input, Member
from m5lgb.steps.forecast import Forecast


class Smoothed(Combiner):
    """smoothed[h] = weight x base[h] + (1 - weight) x smoothed[h - 1]."""

    traits = Combiner.traits.but(by_shard=True)
    kind: Literal["smoothed"] = "smoothed"
    base: Member  # the forecaster whose means are smoothed
    weight: float = Field(0.96, gt=0, le=1)  # a period's own share; 1 smooths nothing

    def input_steps(self) -> dict[str, Input]:
        return {"base": Input(self.base)}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        mean = forecasts["base"].mean[history.hierarchy.bottom].copy()
        for step in range(1, history.horizon):
            mean[:, step] += (1 - self.weight) * (mean[:, step - 1] - mean[:, step])
        return forecasts["base"].with_bottom(history.hierarchy, mean)

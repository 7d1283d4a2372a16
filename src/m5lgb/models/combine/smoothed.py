"""A forecast smoothed along its horizon, as Ouranos, third in M5 Uncertainty, did."""

from typing import Literal

from pydantic import Field

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.engines.work import Work
from m5lgb.models.base import Forecaster, Member, Part
from m5lgb.models.forecast import Forecast


class Smoothed(Forecaster):
    """smoothed[h] = weight x base[h] + (1 - weight) x smoothed[h - 1]."""

    kind: Literal["smoothed"] = "smoothed"
    base: Member
    weight: float = Field(0.96, gt=0, le=1)

    def learn(self, history: Panel, work: Work) -> Tree:
        return {"base": self.base.fit(history, work).state}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        base = self.base.predict(state["base"], history, work)
        mean = base.mean[history.hierarchy.bottom].copy()
        for step in range(1, history.horizon):
            mean[:, step] += (1 - self.weight) * (mean[:, step - 1] - mean[:, step])
        return base.with_bottom(history.hierarchy, mean)

    def learned(self, state: Tree) -> list[Part]:
        return [Part("base", self.base, state["base"])]

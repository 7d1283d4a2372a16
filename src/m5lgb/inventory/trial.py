"""The settings of a simulation on a run's folds."""

from typing import Annotated

from pydantic import Field

from m5lgb.inventory.performance import Costs
from m5lgb.inventory.simulation import Policy

Service = Annotated[float, Field(gt=0, lt=1)]


class Trial(Policy, Costs):
    service_levels: tuple[Service, ...] = (0.75, 0.835, 0.975, 0.995)

    @property
    def policy(self) -> Policy:
        return Policy(lead_time=self.lead_time, review_period=self.review_period)

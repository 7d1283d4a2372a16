"""The settings of orders, and of their simulation on a run's folds."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from m5lgb.settings import Settings

Service = Annotated[float, Field(gt=0, lt=1)]
PAPERS_HOLDING_COST = 0.01  # a year, as in Spiliotis and others. It favours the most stock.


class _Policy(Settings):
    """Costs are shares of a unit's value."""

    lead_time: PositiveInt = 1
    review_period: PositiveInt = 1
    lost_sale_cost: NonNegativeFloat = 0.25
    unit_value: PositiveFloat | None = None  # in place of the price; 1 makes the costs a unit's
    service_levels: tuple[Service, ...] = (0.75, 0.835, 0.975, 0.995)


class Trial(_Policy):
    """What `compare` simulates."""

    holding_cost: NonNegativeFloat = PAPERS_HOLDING_COST


class Ordering(_Policy):
    """The positions table may give a series its own value of any but the spend limit."""

    service_level: Service | Literal["cheapest"] = 0.975  # of the orders; it is simulated too
    on_hand: Literal[0] | None = None  # 0 takes a shelf with no figure for empty
    holding_cost: NonNegativeFloat | None = None  # a year; `cheapest` needs it
    pack_size: PositiveFloat | None = None
    minimum_order: NonNegativeFloat = 0.0
    shelf_life: PositiveInt | None = None  # periods from delivery
    waste_cost: NonNegativeFloat = 0.75  # the default price, less the margin that a lost sale costs
    spend_limit: NonNegativeFloat | None = None  # on the value of all orders together

    @field_validator("service_level", mode="before")
    @classmethod
    def _share_or_cheapest(cls, value: object) -> object:
        if value != "cheapest" and not (isinstance(value, int | float) and 0 < value < 1):
            raise ValueError(
                f"give a share between 0 and 1, as in 0.95, or cheapest; got {value!r}."
            )
        return value

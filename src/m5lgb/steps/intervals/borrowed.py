"""Quantiles of sums, with the spread that a forecaster of those sums gives them."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from m5lgb.data.arrays import divide
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.steps.base import Combiner, Forecasts, Input, Member
from m5lgb.steps.distribution import at_probabilities
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.sums import Sums


class BorrowedSpread(Combiner):
    """Gives the nodes of `levels` the spread of another forecast, around the base's means:

        quantile = mean x (1 + width x (lender's quantile / lender's mean - 1))

    The lender forecasts those sums directly. Other levels keep the base's own quantiles.
    """

    kind: Literal["borrowed_spread"] = "borrowed_spread"
    base: Member  # the forecaster that gives the means, and the other levels' quantiles
    lender: Member  # the forecaster of the sums, which gives two quantiles or more
    levels: LevelChoice = "groups"  # the levels that get their quantiles from this step
    width: PositiveFloat = 1.0  # multiplies each quantile's distance from the mean
    least_mean: NonNegativeFloat = 0.0  # nodes that sell less a period keep the base's quantiles

    def input_steps(self) -> dict[str, Input]:
        return {"base": Input(self.base), "lender": Input(self.lender, Sums(levels=self.levels))}

    def keeps_mean_of(self) -> str:
        return "base"

    def why_not_shardable(self) -> str | None:
        return None if self.levels == "groups" else "its borrowed_spread needs levels=groups"

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        base, lender = forecasts["base"], forecasts.get("lender")
        if lender is None:
            return base
        if base.quantiles is None or lender.quantiles is None or len(lender.probabilities) < 2:
            raise InputError("A borrowed_spread's base and lender both need `quantiles`.")
        nodes = history.hierarchy.positions(history.choose_levels(self.levels))
        lent = at_probabilities(lender.quantiles, lender.probabilities, base.probabilities)
        mean, ratios = base.mean[nodes, :, None], divide(lent, lender.mean[..., None])
        is_ample = mean.mean(axis=1, keepdims=True) >= self.least_mean
        is_lent = is_ample & (np.ptp(lender.quantiles, axis=2) * lender.mean > 0)[..., None]
        quantiles = base.quantiles.copy()
        quantiles[nodes] = np.where(
            is_lent, mean * (1 + self.width * (ratios - 1)), quantiles[nodes]
        )
        return base.with_quantiles(quantiles, base.probabilities)

"""Steps that only stored models have. They forecast as they did, and are never trained."""

from collections.abc import Callable
from typing import Literal, NoReturn

import numpy as np
from scipy import special

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.features.build import Inputs
from m5lgb.steps.base import Combiner, Effects, Forecaster, Forecasts, Input, Member
from m5lgb.steps.combine.evidence import calendar_credit
from m5lgb.steps.distribution import at_probabilities
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.intervals.negative_binomial import NegativeBinomial
from m5lgb.steps.intervals.quantile_blend import QuantileBlend
from m5lgb.steps.lightgbm.design import Design
from m5lgb.steps.lightgbm.model import LightGBM

_AMPLE_UNITS = 20  # a period's units, at which a second opinion has half its weight


class _Frozen(Forecaster):
    is_frozen = True

    def learn(self, *_: object) -> NoReturn:
        raise InputError(f"{self.kind} only serves stored models. Choose another kind.")


class FrozenLightGBM(_Frozen, LightGBM):
    """Trees that did not store their columns' units and noise, and so ask their features."""

    kind: Literal["frozen_lightgbm"] = "frozen_lightgbm"  # type: ignore[assignment]

    def is_item_separable(self, state: Tree) -> bool:
        return False

    def _design(self, inputs: Callable[[], Inputs], state: Tree) -> Design:
        return Design.from_inputs(inputs(), self.used_features, self.scaling, state["features"])


class FrozenNegativeBinomial(_Frozen, NegativeBinomial):
    """A negative binomial whose chance of an empty shelf is not bounded by the node's zeros."""

    kind: Literal["frozen_negative_binomial"] = "frozen_negative_binomial"  # type: ignore[assignment]

    def _shape(self, predictors: Floats, plausible: Floats) -> tuple[Floats, Floats]:
        size, _ = super()._shape(predictors, plausible)
        return size, 0.98 * special.expit(predictors[..., 1] - 4)


class FrozenQuantileBlend(_Frozen, QuantileBlend):
    """A blend of quantiles that takes in the series that have fallen silent too."""

    kind: Literal["frozen_quantile_blend"] = "frozen_quantile_blend"  # type: ignore[assignment]

    def _blended(self, history: Panel, mean: Floats) -> Ints:
        return np.flatnonzero(mean.mean(axis=1) >= self.least_mean)


class FrozenSecondOpinion(_Frozen, Combiner):
    """Each quantile of a series goes `weight` of the way to the `guide`'s (Vincent's average).

    If the base has no quantiles, the means are averaged. The weight is less for slow sellers, and
    fades where the calendar calls for a change that the guide lacks.
    """

    traits = Combiner.traits.but(by_shard=True)
    kind: Literal["frozen_second_opinion"] = "frozen_second_opinion"
    base: Member
    guide: Member
    weight: float
    effects: Effects | None
    tolerance: float

    def input_steps(self) -> dict[str, Input]:
        return {"base": Input(self.base), "guide": Input(self.guide)}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        base, guide = forecasts["base"], forecasts["guide"]
        if guide.quantiles is None:
            return base
        series = history.hierarchy.bottom
        spread = np.flatnonzero(np.ptp(guide.quantiles[series], axis=2).any(axis=1))
        rows = series.start + spread
        mean, other = base.mean[rows], guide.mean[rows]
        weight = self.weight * mean / (mean + _AMPLE_UNITS)
        credit = calendar_credit(history, guide, base.mean[series], self.tolerance, lifts=False)
        weight = weight * (credit[spread] if history.factors else 1)
        if base.quantiles is None:
            means = base.mean.copy()
            means[rows] += weight * (other - mean)
            return base.with_bottom(history.hierarchy, means[series])
        quantiles = base.quantiles.copy()
        opinion = at_probabilities(guide.quantiles[rows], guide.probabilities, base.probabilities)
        quantiles[rows] += weight[..., None] * (opinion - quantiles[rows])
        return base.with_quantiles(quantiles, base.probabilities)

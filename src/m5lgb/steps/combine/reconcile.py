"""Making the series' forecasts agree with a separate forecast of their sums."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator
from scipy import sparse
from scipy.sparse.linalg import spsolve

from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.data.cells import cell_index
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.offers import share_sold_on_offer
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.errors import InputError
from m5lgb.steps.base import Combiner, Forecasts, Given, Input, Member, Replay
from m5lgb.steps.combine.evidence import credibility, fallen_silent
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.sums import Sums

_EVIDENCE = 3  # half the guide's squared error takes the base from odds of 1:19 to about 2:5
_LEAST_TRUST = 0.01


class Reconcile(Combiner):
    """`guide` forecasts the nodes of `levels`, and `base` is moved towards it.

    bottom_up      the base's series, summed; no guide
    top_down       scaled to the guide's total
    middle_out     scaled to the guide at one level
    least_squares  the smallest weighted change that suits all of `levels` at once
    """

    kind: Literal["reconcile"] = "reconcile"
    base: Member  # the forecaster of the series
    guide: Member | None = None  # the forecaster of the sums; bottom_up needs none
    # How the series are moved towards the guide.
    method: Literal["bottom_up", "top_down", "middle_out", "least_squares"] = "least_squares"
    levels: LevelChoice = "groups"  # the levels whose nodes the guide forecasts
    by: tuple[str, ...] | None = None  # middle_out's level, by its keys rather than its number
    trust: float = Field(1.0, gt=0, le=1)  # how much of the way to the guide to go
    # A node's guide fades once its total differs from the base's by about this share. So large
    # a gap means a change that only the series show, such as a store that has just opened.
    tolerance: PositiveFloat | None = None
    # A node's guide gives only the shape once series with this share of its sales have stopped.
    # Its total still counts their units, which would otherwise go to their neighbours.
    stopped_share: PositiveFloat | None = None
    # With backtests, `trust` is only where it starts: the two are replayed from so many earlier
    # origins, and the one that forecast the sums better is trusted more.
    backtests: NonNegativeInt = 0
    # Sums hardly show an offer on one item, so a guide would take its lift back. With this, the
    # two are compared with promotions off, and with prices as they are at the origin. What a plan
    # changes is then the base's to say, and the sums no longer match the guide's exactly.
    keeps_lifts: bool = False
    over: Literal["period", "horizon"] = "period"  # match each period, or only the totals

    @model_validator(mode="after")
    def _guide_is_given(self) -> Self:
        if self.guide is None and self.method != "bottom_up":
            raise ValueError(f"method={self.method} needs a `guide` forecaster.")
        return self

    def input_steps(self) -> dict[str, Input]:
        if self.guide is None or self.method == "bottom_up":
            return {"base": Input(self.base)}
        return {"base": Input(self.base), "guide": Input(self.guide, self._sums)}

    def why_not_shardable(self) -> str | None:
        over_groups = self.method == "least_squares" and self._sums == Sums(levels="groups")
        if over_groups or self.method == "bottom_up":
            return None
        return "it reconciles by other means than method=least_squares with levels=groups"

    def learn(self, history: Panel, replay: Replay) -> Tree:
        return {"trust": self._earned(replay)} if self._levels(history) and self.backtests else {}

    def _earned(self, replay: Replay) -> float:
        """Return the trust that the replay earns the guide.

        Its odds are those of `trust`, times a power of the ratio of the two's squared errors.
        Sums do not show which item is on offer, so the guide starts lower where many are.
        """
        history, windows = replay(["base", "guide"], self.backtests)
        levels, scales = self._levels(history), scales_and_weights(history)
        nodes, errors = history.hierarchy.positions(levels), np.zeros(2)
        for window, forecasts in windows:
            base, sums = forecasts["base"].mean, forecasts["guide"].mean
            error = known_mean((np.array([base[nodes], sums]) - window.truth(base)[nodes]) ** 2)
            errors += divide(error, scales.squared[nodes]) @ scales.weights[nodes]
        finest = max((history.hierarchy.groups(level) for level in levels), key=np.max)
        prior = self.trust * (1 - share_sold_on_offer(history, finest)) ** 2
        odds = prior * float(divide(errors[0], errors[1], 1)) ** _EVIDENCE
        return max(odds / (odds + 1 - prior + 1e-12), _LEAST_TRUST)

    def run(self, state: Tree, given: Given) -> Forecast:
        """Return the moved forecast. Ratios from all shards, or without plans, are given."""
        if given.shared is None:
            return super().run(state, given)
        history, told = given.history, given.shared
        ratios = told["ratios"]
        if "cells" in told:
            ratios = ratios[cell_index(told["cells"], history.series)]
        return moved_by(ratios, history, given.forecasts["base"]).when_open(history)

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        base = forecasts["base"]
        if "guide" not in forecasts:
            return moved_by(np.ones(1), history, base)
        series, stopped = established(history, base), stopped_units(history)
        ratios = self.ratios(state, history, series, stopped, forecasts["guide"])
        return moved_by(ratios, history, base)

    def ratios(
        self, state: Tree, history: Panel, series: Floats, stopped: Floats, sums: Forecast
    ) -> Floats:
        """Return how far each series moves.

        Those of one group move alike, so their sum may stand for them.
        """
        hierarchy, levels, guide = history.hierarchy, self._levels(history), sums.mean
        trust = state.get("trust", self.trust)
        totals, wanted = (values.sum(axis=1, keepdims=True) for values in (series, guide))
        summed, lost = (
            hierarchy.aggregate(v)[hierarchy.positions(levels)] for v in (totals, stopped)
        )
        if self.stopped_share:
            is_stale = lost * history.horizon > self.stopped_share * wanted
            guide = guide * np.where(is_stale, divide(summed, wanted, 1), 1)
            wanted = guide.sum(axis=1, keepdims=True)
        if self.tolerance:
            believed = summed + credibility(wanted, summed, self.tolerance) * (wanted - summed)
            guide = guide * divide(believed, wanted)
        if self.over == "horizon":
            series, guide = totals, guide.sum(axis=1, keepdims=True)
        return least_squares_ratios(hierarchy, levels, series, guide, trust)

    def shares(self, state: Tree) -> dict[str, float]:
        return {"guide": state.get("trust", self.trust)} if "guide" in self.input_steps() else {}

    def idle(self) -> dict[str, str]:
        unused = {
            "bottom_up": "guide levels by trust tolerance stopped_share keeps_lifts over",
            "top_down": "levels by",
        }
        return dict.fromkeys(unused.get(self.method, "").split(), f"method={self.method}")

    @property
    def _sums(self) -> Sums:
        return (
            Sums(levels=(1,)) if self.method == "top_down" else Sums(levels=self.levels, by=self.by)
        )

    def _levels(self, history: Panel) -> tuple[int, ...]:
        levels = () if self.method == "bottom_up" else self._sums.levels_in(history)
        if self.method == "middle_out" and len(levels) > 1:
            raise InputError(
                f"middle_out needs one level, not {list(levels)}. Set `levels` or `by`."
            )
        return levels


def established(history: Panel, base: Forecast) -> Floats:
    """Return the series' means.

    A guide knows nothing of those that have yet to sell, so they count as 0.
    """
    return np.asarray(base.mean[history.hierarchy.bottom] * ~history.new[:, None])


def stopped_units(history: Panel) -> Floats:
    """Return [series, 1]: the last quarter's mean sales of those that have stopped, or else 0."""

    def compute() -> Floats:
        usual = known_mean(history.demand(last=history.frequency.periods(91)))
        return np.asarray((np.nan_to_num(usual) * fallen_silent(history))[:, None])

    return history.derived("stopped units", compute)


def moved_by(ratios: Floats, history: Panel, base: Forecast) -> Forecast:
    series = base.mean[history.hierarchy.bottom]
    return base.with_bottom(history.hierarchy, np.where(history.new[:, None], 1, ratios) * series)


def least_squares_ratios(
    hierarchy: Hierarchy, levels: Sequence[int], series: Floats, guide: Floats, trust: float
) -> Floats:
    """Return the ratios that reconcile the series with the guide, period by period, to give:

        series + W S' (S W S' + V)^-1 (guide - S series)

    S sums the series to those nodes, and W and V are diagonal variances. This is the projection of
    Wickramasuriya, Athanasopoulos and Hyndman (2019), with variances in proportion to size.

    A series' variance is taken to be its forecast, so changes are proportional and zero stays
    zero. The guide's variance is set so that, if all its levels differ from the base by one
    ratio, the result goes `trust` of the way. With one level this is plain scaling.
    """
    matrix, to_cells = (one.astype(np.float64) for one in hierarchy.through_cells(levels))
    guide_variance = max(len(levels) * (1 - trust) / trust, 1e-9)
    ratios = np.empty((matrix.shape[1], series.shape[1]))
    for period, base in enumerate((to_cells @ series).T):
        summed = matrix @ base
        system = (matrix * base) @ matrix.T + sparse.diags_array(
            guide_variance * summed + (summed == 0)
        )
        pull = spsolve(system.tocsc(), guide[:, period] - summed)
        ratios[:, period] = np.maximum(1 + matrix.T @ np.atleast_1d(pull), 0)
    return np.asarray(to_cells.T @ ratios)

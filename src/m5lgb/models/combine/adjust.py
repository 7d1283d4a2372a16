"""Making the series' forecasts agree with a separate forecast of their sums."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator
from scipy import sparse
from scipy.sparse.linalg import spsolve

from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.offers import share_sold_on_offer
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.data.whole import summable
from m5lgb.data.window import backtest_windows, some_items
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.models.base import Forecaster, Member, Part
from m5lgb.models.forecast import Forecast

_EVIDENCE = 3  # half the guide's squared error takes the base from odds of 1:19 to about 2:5
_LEAST_TRUST = 0.01
RATIOS = "adjustment"  # what a shard is told: how far each cell of its chain was moved


class Adjust(Forecaster):
    """`guide` forecasts the nodes of `levels`, and `base` is moved towards it.

    bottom_up      the base's series, summed; no guide
    top_down       scaled to the guide's total
    middle_out     scaled to the guide at one level
    least_squares  the smallest weighted change that suits all of `levels` at once
    """

    kind: Literal["adjust"] = "adjust"
    base: Member
    guide: Member | None = None
    method: Literal["bottom_up", "top_down", "middle_out", "least_squares"] = "least_squares"
    levels: LevelChoice = "groups"
    by: tuple[str, ...] | None = None  # middle_out's level, by its keys rather than its number
    trust: float = Field(1.0, gt=0, le=1)  # how much of the way to the guide to go
    # A node's guide fades once its total differs from the base's by about this share. So large
    # a gap means a change that only the series show, such as a store that has just opened.
    tolerance: PositiveFloat | None = None
    # With backtests, `trust` is only where it starts: the two are replayed from so many earlier
    # origins, and the one that forecast the sums better is trusted more.
    backtests: NonNegativeInt = 0
    backtest_series: PositiveInt | None = None  # replay only a sample of the items, to save time
    over: Literal["period", "horizon"] = "period"  # match each period, or only the totals

    @model_validator(mode="after")
    def _guide_is_given(self) -> Self:
        if self.guide is None and self.method != "bottom_up":
            raise ValueError(f"method={self.method} needs a `guide` forecaster.")
        return self

    def learn(self, history: Panel, work: Work) -> Tree:
        levels = self._levels(history)
        state: Tree = {"base": self.base.fit(history, work).state}
        if self.guide and levels:
            state["guide"] = self.guide.fit(at_levels(summable(history), levels), work).state
            if self.backtests:
                sample = some_items(history, self.backtest_series)
                state["trust"] = self._earned_trust(self.guide, state, sample, work)
        return state

    def _earned_trust(self, guide: Forecaster, state: Tree, history: Panel, work: Work) -> float:
        """The odds of `trust`, times a power of the ratio of the two's squared errors.

        Sums do not show which item is on offer, so the guide starts lower where many are.
        """
        levels, scales = self._levels(history), scales_and_weights(history)
        nodes, errors = history.hierarchy.positions(levels), np.zeros(2)
        for window in backtest_windows(history, self.backtests):
            base = self.base.predict(state["base"], window.history, work).mean
            sums = guide.predict(state["guide"], at_levels(window.history, levels), work).mean
            error = known_mean((np.array([base[nodes], sums]) - window.truth(base)[nodes]) ** 2)
            errors += divide(error, scales.squared[nodes]) @ scales.weights[nodes]
        finest = max((history.hierarchy.groups(level) for level in levels), key=np.max)
        prior = self.trust * (1 - share_sold_on_offer(history, finest)) ** 2
        odds = prior * float(divide(errors[0], errors[1], 1)) ** _EVIDENCE
        return max(odds / (odds + 1 - prior + 1e-12), _LEAST_TRUST)

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        hierarchy, levels = history.hierarchy, self._levels(history)
        base = self.base.predict(state["base"], history, work)
        series = base.mean[hierarchy.bottom]
        if self.guide is None or not levels:
            return base.with_bottom(hierarchy, series)
        # The guide knows nothing of series that have yet to sell, so they come on top.
        arriving = series * history.new[:, None]
        if (whole := history.whole) is None:
            moved = self.moved(state, history, series - arriving, work)
        else:
            moved = (series - arriving) * whole.found[RATIOS]["values"][whole.cells_of(history)]
        return base.with_bottom(hierarchy, moved + arriving)

    def moved(self, state: Tree, history: Panel, series: Floats, work: Work) -> Floats:
        """The series of one group all move by one ratio, so their sum may stand for them."""
        assert self.guide is not None
        hierarchy, levels = history.hierarchy, self._levels(history)
        guide = self.guide.predict(state["guide"], at_levels(history, levels), work).mean
        trust = state.get("trust", self.trust)
        totals, wanted = (values.sum(axis=1, keepdims=True) for values in (series, guide))
        if self.tolerance:
            own = hierarchy.aggregate(totals)[hierarchy.positions(levels)]
            believed = own + credibility(wanted, own, self.tolerance) * (wanted - own)
            guide = guide * divide(believed, wanted)
        if self.over == "period":
            return reconcile(hierarchy, levels, series, guide, trust)
        moved = reconcile(hierarchy, levels, totals, guide.sum(axis=1, keepdims=True), trust)
        return series * divide(moved, totals)

    def learned(self, state: Tree) -> list[Part]:
        guide = (
            [Part("guide", self.guide, state["guide"], False)]
            if self.guide and "guide" in state
            else []
        )
        return [Part("base", self.base, state["base"]), *guide]

    def idle(self) -> dict[str, str]:
        unused = {"bottom_up": "guide levels by trust tolerance over", "top_down": "levels by"}
        return dict.fromkeys(unused.get(self.method, "").split(), f"method={self.method}")

    def _levels(self, history: Panel) -> tuple[int, ...]:
        if self.method in ("bottom_up", "top_down"):
            return (1,) if self.method == "top_down" else ()
        levels = (
            history.choose_levels(self.levels) if self.by is None else _level_of(history, self.by)
        )
        if self.method == "middle_out" and len(levels) > 1:
            raise InputError(
                f"middle_out needs one level, not {list(levels)}. Set `levels` or `by`."
            )
        return levels


def credibility(guide: Floats, base: Floats, tolerance: float) -> Floats:
    """1 where two forecasts agree, falling to 0 as their logs move more than `tolerance` apart."""
    return np.asarray(np.exp(-((np.log((guide + 1e-9) / (base + 1e-9)) / tolerance) ** 2)))


def _level_of(history: Panel, keys: Sequence[str]) -> tuple[int]:
    columns = history.columns(keys, "The level adjustment")
    for number, level in enumerate(history.levels, 1):
        if set(level) == set(columns):
            return (number,)
    raise InputError(f"The level adjustment needs the level {columns}. Add it to data.levels.")


def reconcile(
    hierarchy: Hierarchy, levels: Sequence[int], series: Floats, guide: Floats, trust: float
) -> Floats:
    """Weighted least squares, period by period, in the small space of the guide's nodes:

        series + W S' (S W S' + V)^-1 (guide - S series)

    S sums the series to those nodes, and W and V are diagonal variances. This is the projection of
    Wickramasuriya, Athanasopoulos and Hyndman (2019), with variances in proportion to size.

    A series' variance is taken to be its forecast, so changes are proportional and zero stays
    zero. The guide's variance is set so that, if all its levels differ from the base by one
    ratio, the result goes `trust` of the way. With one level this is plain scaling.
    """
    matrix = hierarchy.matrix[hierarchy.positions(levels)].astype(np.float64)
    guide_variance = max(len(levels) * (1 - trust) / trust, 1e-9)
    adjusted = np.empty(series.shape)
    for period, base in enumerate(series.T):
        summed = matrix @ base
        system = (matrix * base) @ matrix.T + sparse.diags_array(
            guide_variance * summed + (summed == 0)
        )
        pull = spsolve(system.tocsc(), guide[:, period] - summed)
        adjusted[:, period] = base * np.maximum(1 + matrix.T @ np.atleast_1d(pull), 0)
    return adjusted

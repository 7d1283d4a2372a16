"""Quantiles as fixed ratios to the point forecast, after Ouranos, third in M5 Uncertainty."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from m5lgb.data.arrays import Floats, divide, row_quantiles
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.intervals.base import (
    Backtest,
    ErrorLayer,
    loss_weights,
    recent_sales,
    stacked,
    weighted_quantiles,
)

Share = Annotated[float, Field(ge=0, le=1)]

_WIDTHS = np.geomspace(0.002, 1, 80)  # 8% apart, and far to each side of Ouranos's 0.025 to 0.07
_MIN_RECENT_PERIODS = 4  # so that monthly data has more than one value
# The blend of empirical quantiles is Ouranos's own.
_RECENT_DAYS = 28
_RECENT_WEIGHT = 1.75  # of those days' quantiles, against 1 for the last year's
_WEEKDAY_WEEKS = (52, 12)  # the two windows of same-weekday quantiles
_ALL_DAYS_WEIGHT = 7  # of the quantiles of all days, against 1 for the same weekday's


class Ratios(ErrorLayer):
    """One ratio for each level and quantile, with the least pinball loss in the backtests.

    Group levels have too few errors for that, and get one width on a symmetric curve. The last
    two levels are then blended with empirical quantiles.
    """

    kind: Literal["ratios"] = "ratios"
    # At the last level, the weight of past sales' quantiles; an eighth of it goes to the same
    # weekday's.
    empirical: Share = 0.8
    empirical_median: Share = 0.2  # that weight for the median
    empirical_above: Share = 0.09  # that weight at the level before, if it is one of items

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        groups = history.choose_levels("groups")
        return {
            str(level): (
                self._symmetric_ratios(tests) if level in groups else self._free_ratios(tests)
            ).tolist()
            for level, tests in errors.items()
        }

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        quantiles = mean[..., None] * np.array(state["errors"][str(level)])
        last, median = len(history.levels), np.array(self.quantiles) == 0.5
        if level < last - 1 or level in history.choose_levels("groups"):
            return np.asarray(quantiles)
        past = recent_sales(history, level, history.frequency.year)
        empirical = self._empirical_quantiles(past, history)[:, None]
        if level == last:
            share = np.where(median, self.empirical_median, self.empirical)
            weekday = self._weekday_quantiles(past, history)
            blended = (_ALL_DAYS_WEIGHT * empirical + weekday) / (_ALL_DAYS_WEIGHT + 1)
            empirical = np.where(median, empirical, blended)
        else:
            share = np.where(median, 0, self.empirical_above)
        return np.asarray(
            np.where(np.isnan(empirical), quantiles, (1 - share) * quantiles + share * empirical)
        )

    def _free_ratios(self, backtests: list[Backtest]) -> Floats:
        """Return the quantiles of truth / forecast.

        Weighted by the forecast, they minimise the pinball loss.
        """
        mean = stacked(backtests, "mean")
        ratios = divide(stacked(backtests, "truth"), mean, np.nan)
        quantiles = weighted_quantiles(ratios, loss_weights(backtests) * mean, self.quantiles)
        return np.nan_to_num(quantiles, nan=1.0)

    def _symmetric_ratios(self, backtests: list[Backtest]) -> Floats:
        """Return ratio(p) = 2 Phi(width * logit(p)), at the width with the least pinball loss.

        Phi is the standard normal distribution function, so the median's ratio is 1.
        """
        mean, truth = (stacked(backtests, name)[..., None] for name in ("mean", "truth"))
        weights, probabilities = loss_weights(backtests)[..., None], np.array(self.quantiles)

        def pinball_loss(ratios: Floats) -> float:
            error = truth - mean * ratios
            return float(np.nansum(weights * error * (probabilities - (error < 0))))

        curves = 2 * special.ndtr(_WIDTHS[:, None] * special.logit(probabilities))
        return np.asarray(min(curves, key=pinball_loss))

    def _empirical_quantiles(self, past: Floats, history: Panel) -> Floats:
        """Return a weighted mean of the last year's quantiles and the last four weeks'."""
        month = past[:, -max(history.frequency.periods(_RECENT_DAYS), _MIN_RECENT_PERIODS) :]
        year, recent = (row_quantiles(sales, self.quantiles) for sales in (past, month))
        return (year + _RECENT_WEIGHT * recent) / (1 + _RECENT_WEIGHT)

    def _weekday_quantiles(self, past: Floats, history: Panel) -> Floats:
        """Return quantiles of the target's own weekday, averaged over the two windows."""
        season = history.frequency.season if history.frequency == "daily" else 1
        padded = np.pad(past, ((0, 0), (-past.shape[1] % season, 0)), constant_values=np.nan)
        phases = [padded[:, phase::season] for phase in range(season)]
        sums = [
            sum(row_quantiles(p[:, -n:], self.quantiles) for n in _WEEKDAY_WEEKS) for p in phases
        ]
        return np.asarray(np.stack(sums, axis=1)[:, np.arange(history.horizon) % season] / 2)

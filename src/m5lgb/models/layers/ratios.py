"""Quantiles as fixed ratios to the point forecast, as the third in Uncertainty made them."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from m5lgb.data.arrays import Floats, divide, row_quantiles
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.models.layers.base import (
    Backtest,
    ErrorLayer,
    loss_weights,
    recent_sales,
    stacked,
    weighted_quantiles,
)

Share = Annotated[float, Field(ge=0, le=1)]


class Ratios(ErrorLayer):
    """One ratio for each level and quantile, with the least pinball loss in the backtests.

    Group levels have too few errors for that, and get one width on a symmetric curve. The last
    two levels are then blended with empirical quantiles.
    """

    kind: Literal["ratios"] = "ratios"
    empirical: Share = 0.8  # at the last level; an eighth of it is same-weekday quantiles
    empirical_median: Share = 0.2
    empirical_above: Share = 0.09  # at the level before, if it is one of items

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        groups = history.choose_levels("groups")
        return {
            str(level): (self._curve(tests) if level in groups else self._free(tests)).tolist()
            for level, tests in errors.items()
        }

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        quantiles = mean[..., None] * np.array(state["errors"][str(level)])
        last, median = len(history.levels), np.array(self.quantiles) == 0.5
        if level < last - 1 or level in history.choose_levels("groups"):
            return np.asarray(quantiles)
        past = recent_sales(history, level, history.frequency.year)
        usual = self._empirical(past, history)[:, None]
        if level == last:
            share = np.where(median, self.empirical_median, self.empirical)
            usual = np.where(median, usual, (7 * usual + self._seasonal(past, history)) / 8)
        else:
            share = np.where(median, 0, self.empirical_above)
        return np.asarray(
            np.where(np.isnan(usual), quantiles, (1 - share) * quantiles + share * usual)
        )

    def _free(self, backtests: list[Backtest]) -> Floats:
        mean = stacked(backtests, "mean")
        ratios = divide(stacked(backtests, "truth"), mean, np.nan)
        found = weighted_quantiles(ratios, loss_weights(backtests) * mean, self.quantiles)
        return np.nan_to_num(found, nan=1.0)

    def _curve(self, backtests: list[Backtest]) -> Floats:
        mean, truth = (stacked(backtests, name)[..., None] for name in ("mean", "truth"))
        weights, wanted = loss_weights(backtests)[..., None], np.array(self.quantiles)

        def loss(ratios: Floats) -> float:
            error = truth - mean * ratios
            return float(np.nansum(weights * error * (wanted - (error < 0))))

        widths = np.geomspace(0.002, 1, 80)[:, None]
        return np.asarray(min(2 * special.ndtr(widths * special.logit(wanted)), key=loss))

    def _empirical(self, past: Floats, history: Panel) -> Floats:
        month = past[:, -max(history.frequency.periods(28), 4) :]
        year, recent = (row_quantiles(sales, self.quantiles) for sales in (past, month))
        return (year + 1.75 * recent) / 2.75

    def _seasonal(self, past: Floats, history: Panel) -> Floats:
        """The target's own weekday, over the last 52 and 12 weeks."""
        season = history.frequency.season if history.frequency == "daily" else 1
        padded = np.pad(past, ((0, 0), (-past.shape[1] % season, 0)), constant_values=np.nan)
        phases = [padded[:, phase::season] for phase in range(season)]
        both = [sum(row_quantiles(p[:, -n:], self.quantiles) for n in (52, 12)) for p in phases]
        return np.asarray(np.stack(both, axis=1)[:, np.arange(history.horizon) % season] / 2)

"""Quantiles from out-of-sample residuals, as the fifth in Uncertainty made them."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.models.layers.base import (
    Backtest,
    ErrorLayer,
    loss_weights,
    recent_sales,
    stacked,
    weighted_quantiles,
    whole_numbers,
)


class Residuals(ErrorLayer):
    """The forecast plus quantiles of earlier errors, in units of the node's recent volatility.

    At item levels, errors are pooled among forecasts of a like size. The group levels have few
    errors, which one shock moves together, so theirs are pooled and counted with both signs.
    """

    kind: Literal["residuals"] = "residuals"
    bins: PositiveInt = 20
    errors_per_bin: PositiveInt = 2000

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        groups = [level for level in history.choose_levels("groups") if level in errors]
        tables = {str(n): self._table(errors[n], False) for n in errors if n not in groups}
        if groups:
            pooled = self._table([test for level in groups for test in errors[level]], True)
            tables |= {str(level): pooled for level in groups}
        return tables

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        table = state["errors"][str(level)]
        past = recent_sales(history, level, history.frequency.year)
        unit = _unit(past, mean)
        bins = np.searchsorted(table["edges"], divide(mean, unit))
        quantiles = mean[..., None] + unit[..., None] * np.array(table["errors"])[bins]
        return np.asarray(np.round(quantiles) if whole_numbers(past) else quantiles)

    def _table(self, backtests: list[Backtest], both_signs: bool) -> Tree:
        mean = stacked(backtests, "mean")
        unit = np.concatenate([_unit(test.past, test.mean) for test in backtests])
        error = divide(stacked(backtests, "truth") - mean, unit, np.nan)
        size, weight = divide(mean, unit), loss_weights(backtests) * unit
        if both_signs:
            error, size, weight = np.r_[error, -error], np.r_[size, size], np.r_[weight, weight]
        count = min(self.bins, np.isfinite(error).sum() // self.errors_per_bin)
        cuts = tuple(np.linspace(0, 1, max(count, 1) + 1)[1:-1])
        edges = np.unique(np.nan_to_num(weighted_quantiles(size, weight, cuts) if cuts else []))
        bins = np.searchsorted(edges, size)
        rows = [
            weighted_quantiles(error[bins == index], weight[bins == index], self.quantiles)
            for index in range(len(edges) + 1)
        ]
        return {"edges": list(map(float, edges)), "errors": np.nan_to_num(rows).tolist()}


def _unit(past: Floats, mean: Floats) -> Floats:
    """The node's typical change over the last third of a year, grown with the root of its level."""
    recent = past[:, -max(past.shape[1] // 3, 12) :]
    variance = known_mean(np.diff(recent, axis=1) ** 2) / 2
    per_unit = (variance + 0.1) / (known_mean(recent) + 0.1)
    return np.asarray(np.sqrt(per_unit[:, None] * mean))

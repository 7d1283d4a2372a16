"""Quantiles from out-of-sample residuals, as outlined for IHiroaki, fifth in M5 Uncertainty."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.intervals.base import (
    Backtest,
    ErrorLayer,
    loss_weights,
    recent_sales,
    stacked,
    weighted_quantiles,
    whole_numbers,
)

_RECENT_DIVISOR = 3  # dispersion is measured on the last third of the year, to follow change
_MIN_RECENT_PERIODS = 12  # so that monthly data has enough changes to average
_PSEUDO_SALES = 0.1  # added to variance and mean: a node with no sales gets Poisson's ratio of 1


class Residuals(ErrorLayer):
    """The forecast plus quantiles of earlier errors, in units of the node's recent volatility.

    quantile(p) = forecast + scale * Q(p), where Q is the weighted quantile function of the
    backtests' standardised residuals, (truth - forecast) / scale. The scale and pooling are ours.

    At item levels, errors are pooled among forecasts of a like size. The group levels have few
    errors, which one shock moves together, so theirs are pooled and counted with both signs.
    """

    kind: Literal["residuals"] = "residuals"
    bins: PositiveInt = 20  # the most classes, by size of forecast, among which errors are divided
    errors_per_bin: PositiveInt = 2000  # there are fewer bins if each would get fewer errors

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        groups = [level for level in history.choose_levels("groups") if level in errors]
        tables = {
            str(n): self._quantile_table(errors[n], symmetric=False)
            for n in errors
            if n not in groups
        }
        if groups:
            backtests = [test for level in groups for test in errors[level]]
            pooled = self._quantile_table(backtests, symmetric=True)
            tables |= {str(level): pooled for level in groups}
        return tables

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        table = state["errors"][str(level)]
        past = recent_sales(history, level, history.frequency.year)
        scale = _error_scale(past, mean)
        bins = np.searchsorted(table["edges"], divide(mean, scale))
        quantiles = mean[..., None] + scale[..., None] * np.array(table["errors"])[bins]
        return np.asarray(np.round(quantiles) if whole_numbers(past) else quantiles)

    def _quantile_table(self, backtests: list[Backtest], symmetric: bool) -> Tree:
        """Return Q for each bin of forecast / scale. The bins weigh about the same in WSPL."""
        mean = stacked(backtests, "mean")
        scale = np.concatenate([_error_scale(test.past, test.mean) for test in backtests])
        error = divide(stacked(backtests, "truth") - mean, scale, np.nan)
        size, weight = divide(mean, scale), loss_weights(backtests) * scale
        if symmetric:
            error, size, weight = np.r_[error, -error], np.r_[size, size], np.r_[weight, weight]
        n_bins = min(self.bins, np.isfinite(error).sum() // self.errors_per_bin)
        cuts = tuple(np.linspace(0, 1, max(n_bins, 1) + 1)[1:-1])
        edges = np.unique(np.nan_to_num(weighted_quantiles(size, weight, cuts) if cuts else []))
        bins = np.searchsorted(edges, size)
        rows = [
            weighted_quantiles(error[bins == index], weight[bins == index], self.quantiles)
            for index in range(len(edges) + 1)
        ]
        return {"edges": list(map(float, edges)), "errors": np.nan_to_num(rows).tolist()}


def _error_scale(past: Floats, mean: Floats) -> Floats:
    """Return a quasi-Poisson standard deviation: sqrt(dispersion * forecast).

    The dispersion is the recent variance over the recent mean. The variance is half the mean
    squared successive difference (von Neumann and others, 1941), which a drift barely affects.
    """
    recent = past[:, -max(past.shape[1] // _RECENT_DIVISOR, _MIN_RECENT_PERIODS) :]
    variance = known_mean(np.diff(recent, axis=1) ** 2) / 2
    dispersion = (variance + _PSEUDO_SALES) / (known_mean(recent) + _PSEUDO_SALES)
    return np.asarray(np.sqrt(dispersion[:, None] * mean))

"""Normal quantiles from each node's own errors, after Ka Ho_STU, seventh in M5 Uncertainty."""

from typing import Literal

import numpy as np
import polars as pl
from scipy.special import ndtri

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.intervals.base import Backtest, ErrorLayer, node_labels


class Normal(ErrorLayer):
    """quantile(p) = forecast + deviation x the standard normal's quantile, floored at zero.

    The deviation is the node's root mean squared error in the backtests. A node that they lack
    gets Poisson's, the root of its forecast.
    """

    kind: Literal["normal"] = "normal"

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        def table(level: int) -> pl.DataFrame:
            misses = np.hstack([test.truth - test.mean for test in errors[level]])
            deviation = pl.Series(np.sqrt(known_mean(misses**2, 1, np.nan)))
            return node_labels(history, level).with_columns(deviation=deviation)

        return {str(level): table(level) for level in errors}

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        known = state["errors"][str(level)]
        matched = node_labels(history, level).join(known, "node", "left", maintain_order="left")
        measured = matched["deviation"].to_numpy()[:, None]
        deviation = np.where(np.isnan(measured), np.sqrt(mean), measured)
        return np.asarray(mean[..., None] + deviation[..., None] * ndtri(self.quantiles))

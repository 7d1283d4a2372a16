"""Singular spectrum analysis, for a few smooth series such as the total."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats
from m5lgb.data.storage import Tree
from m5lgb.steps.m5.benchmarks.base import Batch, PointMethod

_MIN_WINDOW = 4  # a shorter one keeps under two components, and a cycle needs two


class SSA(PointMethod):
    """Continues the linear recurrence that the series' strongest `components` obey.

    Take the leading eigenvectors of X'X, where the trajectory matrix X has a row for each run of
    `window` periods. With u their last entries and U the rest, the next value is R . (the latest
    window - 1 values), where R = U u / (1 - u . u).

    This is recurrent SSA forecasting (Golyandina, Nekrutkin and Zhigljavsky, 2001), except that
    it starts from the observed values rather than the reconstructed ones.
    """

    kind: Literal["ssa"] = "ssa"
    window: PositiveInt = 364  # the periods in a row of X; at most half the history
    components: PositiveInt = 20  # the eigenvectors that are kept; at most half the window

    def compute(self, batch: Batch) -> Tree:
        return {"mean": [self._recurrent_forecast(sales, batch.horizon) for sales in batch.each()]}

    def _recurrent_forecast(self, sales: Floats, horizon: int) -> Floats:
        window = min(self.window, len(sales) // 2)
        if window < _MIN_WINDOW:
            return np.full(horizon, np.nan)
        trajectory = sliding_window_view(sales, window)
        rank = min(self.components, window // 2)
        basis = np.linalg.eigh(trajectory.T @ trajectory).eigenvectors[:, -rank:]
        recurrence = basis[:-1] @ basis[-1] / (1 - basis[-1] @ basis[-1])
        path = list(sales[1 - window :])
        for _ in range(horizon):
            path.append(recurrence @ path[1 - window :])
        return np.array(path[-horizon:])

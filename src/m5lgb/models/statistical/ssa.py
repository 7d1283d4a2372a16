"""Singular spectrum analysis, for a few smooth series such as the total."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats
from m5lgb.data.storage import Tree
from m5lgb.models.benchmarks.base import Batch, PointMethod


class SSA(PointMethod):
    """Continues the linear recurrence that the series' strongest `components` obey."""

    kind: Literal["ssa"] = "ssa"
    window: PositiveInt = 364
    components: PositiveInt = 20

    def compute(self, batch: Batch) -> Tree:
        return {"mean": [self._continue(sales, batch.horizon) for sales in batch.each()]}

    def _continue(self, sales: Floats, horizon: int) -> Floats:
        window = min(self.window, len(sales) // 2)
        if window < 4:
            return np.full(horizon, np.nan)
        lagged = sliding_window_view(sales, window)
        basis = np.linalg.eigh(lagged.T @ lagged)[1][:, -min(self.components, window // 2) :]
        recurrence = basis[:-1] @ basis[-1] / (1 - basis[-1] @ basis[-1])
        path = list(sales[1 - window :])
        for _ in range(horizon):
            path.append(recurrence @ path[1 - window :])
        return np.array(path[-horizon:])

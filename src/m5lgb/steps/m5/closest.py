"""For each series, the member that starts nearest to its recent trend."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from m5lgb.data.arrays import Floats, chunks
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.base import Combiner, Forecasts, Input, Member
from m5lgb.steps.forecast import Forecast

_FEWEST_PERIODS = 8  # in a local fit, which has three coefficients


class Closest(Combiner):
    """The member whose mean over the first `periods` is nearest to the end of a LOESS curve
    through the series supplies its whole horizon. The rule is N60610's, 16th in M5 Accuracy.
    """

    kind: Literal["closest"] = "closest"
    members: dict[str, Member] = Field(min_length=1)  # the forecasters to choose from, by name
    span: float = Field(0.1, gt=0, le=1)  # the share of the series' history in the local fit
    periods: PositiveInt = 3  # how many of the first periods ahead are held against the curve

    def input_steps(self) -> dict[str, Input]:
        return {name: Input(member) for name, member in self.members.items()}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        means = np.array([one.mean[history.hierarchy.bottom] for one in forecasts.values()])
        trend = np.concatenate([self._loess_end(history, rows) for rows in chunks(len(history))])
        best = np.abs(means[..., : self.periods].mean(axis=2) - trend).argmin(axis=0)
        return Forecast.from_bottom(history.hierarchy, means[best, np.arange(len(history))])

    def _loess_end(self, history: Panel, rows: slice) -> Floats:
        """Return a quadratic with tricube weights (Cleveland, 1979), at the last known period."""
        widths = np.maximum(self.span * (history.periods - history.starts[rows]), _FEWEST_PERIODS)
        sales = history.demand(rows, int(widths.max()) + 1)[:, ::-1]
        distance = np.arange(sales.shape[1]) / widths[:, None]
        weights = np.maximum(1 - distance**3, 0) ** 3 * ~np.isnan(sales)
        powers = distance[:, None] ** np.arange(3)[:, None]
        weighted = powers * weights[:, None]
        normal = weighted @ powers.swapaxes(1, 2) + 1e-9 * np.eye(3)
        return np.asarray(
            np.linalg.solve(normal, weighted @ np.nan_to_num(sales)[..., None])[:, 0, 0]
        )

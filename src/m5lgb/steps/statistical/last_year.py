"""Last year's sales, at this year's level."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from m5lgb.data.arrays import chunks, divide, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.work import Work
from m5lgb.steps.base import Learner
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import Forecast

_MOST_CHANGE = 3
_UNITS = 0.5  # a period, added to both sides so that a stray sale makes no season


class LastYear(Learner):
    """Last year's sales around the same date, scaled by the recent level over that year's level.

    A year of days is 52 weeks, so that weekdays meet. With no last year, it gives the recent level.
    """

    traits = Learner.traits.but(by_shard=True, thread_safe=True, univariate=True)

    kind: Literal["last_year"] = "last_year"
    years: PositiveInt = 3  # how many earlier years are averaged
    level_days: PositiveInt = 56  # the days before the origin whose mean is the level
    around_days: PositiveInt = 15  # the window around the target's date in those years

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        frequency, mean = history.frequency, np.empty((len(history), history.horizon))
        year, recent = frequency.year, max(frequency.periods(self.level_days), 3)
        around, length = frequency.periods(self.around_days) | 1, self.years * year + recent
        origins = length - year * np.arange(1, self.years + 1)  # each one's first period ahead
        targets = origins[:, None] + np.arange(history.horizon) % year + around // 2
        windows = targets[..., None] - np.arange(around)
        for rows in chunks(len(history), 1024):
            sales = history.demand(rows, length)
            sales = np.pad(
                sales, ((0, 0), (length - sales.shape[1], around)), constant_values=np.nan
            )
            levels = [
                known_mean(sales[:, at - recent : at], 1, np.nan) for at in (length, *origins)
            ]
            ahead = known_mean(sales.take(windows, axis=1), -1, np.nan)
            then = np.array(levels[1:]).T[..., None]
            both = ~np.isnan(ahead + then)
            change = divide(
                np.nansum(ahead * both, axis=1) + _UNITS, np.nansum(then * both, axis=1) + _UNITS
            )
            mean[rows] = levels[0][:, None] * change.clip(max=_MOST_CHANGE)
        return from_series(history, mean[..., None])

"""A forecast's totals over spans of periods, with a spread of their own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.steps.distribution import Total, variances
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.pooling import correlation, is_counted, recent_sales

_LEVEL_DAYS, _FEWEST_LEVEL_PERIODS = 28, 12  # the sales from which a level is in effect judged


@dataclass(frozen=True, eq=False)
class Totals:
    history: Panel
    forecast: Forecast

    def over(self, included: np.ndarray) -> Total:
        """Return each node's total over the `included` [horizon], or [nodes, horizon].

        Periods miss together as they did in the past, and also through the error of their level.
        """
        frequency, hierarchy = self.history.frequency, self.history.hierarchy
        spans = np.broadcast_to(included.sum(axis=-1), len(self.forecast.mean))
        shared = np.concatenate(
            [correlation(self.history, n, spans[hierarchy.span(n)]) for n in hierarchy.numbers]
        )
        shared += (1 - shared) / max(frequency.periods(_LEVEL_DAYS), _FEWEST_LEVEL_PERIODS)
        mean, variance = (values * included for values in (self.forecast.mean, self._variance))
        return Total.over(mean, variance, shared, is_counted(self.history))

    def by_calendar(self) -> tuple[str, pl.DataFrame, Forecast]:
        """Return the next longer unit, as weeks are to days, with its spans and their totals."""
        word, every = _COARSER[self.history.frequency]
        starts = pl.Series("start", self.history.dates[self.history.periods :]).dt.truncate(every)
        spans = starts.to_frame().group_by("start", maintain_order=True).len("periods")
        totals = [self.over((starts == start).to_numpy()) for start in spans["start"]]
        summed = Forecast(np.stack([total.mean for total in totals], axis=1))
        if len(probabilities := self.forecast.probabilities) > 1:
            quantiles = np.stack([total.quantiles(probabilities) for total in totals], axis=1)
            summed = summed.with_quantiles(quantiles, probabilities)
        return word, spans, summed

    @cached_property
    def _variance(self) -> Floats:
        forecast = self.forecast
        if forecast.quantiles is not None and len(forecast.probabilities) > 1:
            return variances(forecast.quantiles, forecast.probabilities)
        # With no quantiles: the recent changes from one week, or one period, to the next.
        history, lag = self.history, 7 if self.history.frequency == "daily" else 1
        recent = np.concatenate([recent_sales(history, n) for n in history.hierarchy.numbers])
        variance = known_mean((recent[:, lag:] - recent[:, :-lag]) ** 2) / 2
        return np.asarray(forecast.mean * ((variance + 0.1) / (known_mean(recent) + 0.1))[:, None])


_COARSER = {
    Frequency.DAILY: ("week", "1w"),
    Frequency.WEEKLY: ("month", "1mo"),
    Frequency.MONTHLY: ("quarter", "1q"),
}

"""A forecast held against the sales of some of its periods."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from m5lgb.data.arrays import Bools, Floats, divide, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.window import summed_truth
from m5lgb.evaluation.metrics import plain_errors
from m5lgb.models.benchmarks.naive import SeasonalNaive
from m5lgb.models.distribution import Total
from m5lgb.models.forecast import Forecast
from m5lgb.planning.totals import Totals

UNUSUAL = 0.005  # the chance in each tail beyond which a series is an exception
_BEYOND_DOUBT = 0.001  # the chance, in each tail, that any node of a level lies so far out
_BANDS = (0.025, 0.25)  # lower ends: the central 95% and 50%


def bands(probabilities: tuple[float, ...]) -> list[tuple[int, int]]:
    """The positions of each band's quantiles; the outermost pair if there is no usual one."""
    position = {round(p, 9): index for index, p in enumerate(probabilities)}
    usual = [(position[p], position[1 - p]) for p in _BANDS if {p, 1 - p} <= position.keys()]
    return usual or ([(0, len(position) - 1)] if len(position) > 1 else [])


@dataclass(frozen=True, eq=False)
class Outcome:
    history: Panel
    forecast: Forecast
    sales: Floats  # [series, horizon]; NaN where unknown, or yet to come

    @cached_property
    def truth(self) -> Floats:
        return summed_truth(self.history.hierarchy, self.sales, self.forecast.mean)

    @cached_property
    def known(self) -> Bools:
        return ~np.isnan(self.truth)

    @cached_property
    def total(self) -> Total:
        """What each node was forecast to sell in its known periods."""
        return Totals(self.history, self.forecast).over(self.known)

    @cached_property
    def sold(self) -> Floats:
        return np.asarray(np.nansum(self.truth, axis=1))

    @cached_property
    def tails(self) -> tuple[Floats, Floats]:
        """No forecast is so sure that one unit more or less should raise an alarm."""
        near = np.abs(self.sold - self.total.mean) <= max(self.total.counted, 1e-6)
        low, high = (np.where(near, 1.0, tail) for tail in self.total.tails(self.sold))
        return low, high

    @cached_property
    def values(self) -> Floats:
        """Of a unit of each series: its price over the horizon, or 1 if the data has none."""
        if self.history.prices is None:
            return np.ones(len(self.history))
        prices = known_mean(self.history.prices.dense(self.history.periods), 1, np.nan)
        return np.nan_to_num(prices, nan=float(known_mean(prices, 0, 1)))

    def by_level(self) -> list[dict[str, Any]]:
        hierarchy = self.history.hierarchy
        naive = SeasonalNaive().fit(self.history).predict(self.history).mean
        naive_truth = summed_truth(hierarchy, self.sales, naive)
        return [
            {
                "level": level,
                "name": hierarchy.name(level),
                **plain_errors(self.truth[span], self.forecast.mean[span]),
                "naive_wape": plain_errors(naive_truth[span], naive[span])["wape"],
                "bands": self._in_bands(span),
                "shifted": self._shifted(span),
            }
            for level, span in zip(
                hierarchy.numbers, map(hierarchy.span, hierarchy.numbers), strict=True
            )
        ]

    def _in_bands(self, span: slice) -> dict[str, float]:
        forecast, truth, shares = self.forecast, self.truth[span], {}
        for low, high in bands(forecast.probabilities):
            quantiles = np.asarray(forecast.quantiles)[span]
            inside = (quantiles[..., low] <= truth + 1e-4) & (truth - 1e-4 <= quantiles[..., high])
            width = forecast.probabilities[high] - forecast.probabilities[low]
            shares[f"{width:.6g}"] = float(divide(inside.sum(), self.known[span].sum()))
        return shares

    def _shifted(self, span: slice) -> float:
        """The misses of the nodes that are off beyond doubt, as a share of the level's forecast."""
        sure = np.minimum(*self.tails)[span] < _BEYOND_DOUBT / (span.stop - span.start)
        missed = np.abs(self.sold - self.total.mean)[span] @ sure
        return float(divide(missed, np.maximum(self.total.mean[span].sum(), missed)))

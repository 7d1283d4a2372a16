"""Sampled paths of demand, and what a shelf with lost sales makes of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.inventory.levels import is_counted, repeating, series_correlation, series_quantiles
from m5lgb.models.distribution import interpolation
from m5lgb.models.forecast import Forecast

_CORRELATIONS = 10  # are rounded to so many steps, so that series can share their draws


@dataclass(frozen=True, eq=False)
class Paths:
    """Each period has the forecast's quantiles, and a Gaussian copula ties the periods together.

    The draws are a Latin hypercube with a fixed seed, so an order is the same every time.
    """

    history: Panel
    forecast: Forecast
    span: int  # the periods within which the correlation is measured
    count: int = 500

    @cached_property
    def counted(self) -> bool:
        return is_counted(self.history)

    def of(self, rows: slice, periods: int) -> Floats:
        """[periods, series, paths]."""
        quantiles = series_quantiles(self.history, self.forecast)[rows]
        quantiles = quantiles[:, repeating(self.history, periods)].swapaxes(0, 1)
        paths = np.empty((*quantiles.shape[:2], self.count), np.float32)
        for step in np.unique(self._steps[rows]):
            alike = self._steps[rows] == step
            paths[:, alike] = quantiles[:, alike] @ self._weights(step / _CORRELATIONS, periods)
        return np.maximum(paths.round() if self.counted else paths, 0)

    def _weights(self, shared: float, periods: int) -> Floats:
        """[periods, quantiles, paths]."""

        def make() -> Floats:
            draws = np.random.default_rng(0).normal(size=(1 + periods, self.count))
            tied = np.sqrt(shared) * draws[:1] + np.sqrt(1 - shared) * draws[1:]
            scores = special.ndtri((stats.rankdata(tied, "ordinal", axis=1) - 0.5) / self.count)
            lines = [interpolation(self.forecast.probabilities, own) for own in scores]
            return np.array(lines, np.float32)

        key = ("paths", self.forecast.probabilities, shared, periods, self.count)
        return self.history.derived(key, make)

    @cached_property
    def _steps(self) -> Ints:
        return np.asarray(np.rint(series_correlation(self.history, self.span) * _CORRELATIONS), int)


def projected(paths: Floats, supply: Floats, shelf_life: Floats) -> tuple[Floats, Floats]:
    """If nothing more is ordered: the stock as each period opens, and the demand that it loses.

    `supply` [periods, series] arrives as each period opens. The oldest stock sells first, and
    what is `shelf_life` periods old is thrown away.
    """
    supplied = np.cumsum(supply, axis=0, dtype=np.float32)
    gone, series = np.zeros(paths.shape[1:], np.float32), np.arange(supply.shape[1])
    stock, lost = np.empty_like(paths), np.empty_like(paths)
    for period, demand in enumerate(paths):
        oldest = np.maximum(period - shelf_life, -1).astype(int)
        gone = np.maximum(gone, (supplied[oldest, series] * (oldest >= 0))[:, None])
        stock[period] = supplied[period, :, None] - gone
        lost[period] = np.maximum(demand - stock[period], 0)
        gone += demand - lost[period]
    return stock, lost

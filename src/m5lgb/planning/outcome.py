"""A forecast held against the sales of some of its periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from m5lgb.data.arrays import Bools, Floats, divide, known_mean
from m5lgb.data.hierarchy import Level
from m5lgb.data.panel import Panel
from m5lgb.data.window import summed_truth
from m5lgb.evaluation.metrics import error_totals, pooled_errors
from m5lgb.pipeline.fitting import fit_predict
from m5lgb.planning.totals import Totals
from m5lgb.steps.distribution import Total
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.m5.benchmarks.naive import SeasonalNaive

Share = dict[str, Any]

UNUSUAL = 0.005  # the chance in each tail beyond which a series is an exception
_BEYOND_DOUBT = 0.001  # the chance, in each tail, that any node of a level lies so far out
_BANDS = (0.025, 0.25)  # lower ends: the central 95% and 50%


def bands(probabilities: tuple[float, ...]) -> list[tuple[int, int]]:
    """Return the positions of each usual band's quantiles, or else of the outermost pair."""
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
        """The chances of so few sales and of so many. A miss by one unit raises no alarm."""
        near = np.abs(self.sold - self.total.mean) <= max(self.total.counted, 1e-6)
        low, high = (np.where(near, 1.0, tail) for tail in self.total.tails(self.sold))
        return low, high

    @cached_property
    def values(self) -> Floats:
        """The value of a unit of each series: its mean price ahead, or else that of all series."""
        history = self.history
        if history.prices is None:
            return np.ones(len(history))
        if not np.isnan(prices := _prices_ahead(history)).any():
            return prices
        whole = history.part_of
        totals = whole.added(_price_totals, history.last_date) if whole else _price_totals(history)
        return np.nan_to_num(prices, nan=float(divide(totals["sum"], totals["count"], 1)))

    def shares(self, counts: Mapping[Level, int] | None = None) -> dict[Level, Share]:
        """Return each level's totals, which add up over shards. `counts` are all shards' nodes."""
        hierarchy = self.history.hierarchy
        naive = fit_predict(SeasonalNaive(), self.history).mean
        naive_truth = summed_truth(hierarchy, self.sales, naive)
        return {
            level: {
                "errors": error_totals(self.truth[span], self.forecast.mean[span]),
                "naive_errors": error_totals(naive_truth[span], naive[span]),
                "in_bands": self._in_bands(span),
                "shifted": self._shifted(span, (counts or {}).get(level, span.stop - span.start)),
                "forecast": float(self.total.mean[span].sum()),
            }
            for level, span in zip(
                hierarchy.levels, map(hierarchy.span, hierarchy.numbers), strict=True
            )
        }

    def _in_bands(self, span: slice) -> dict[str, int]:
        forecast, truth, counts = self.forecast, self.truth[span], {}
        for low, high in bands(forecast.probabilities):
            quantiles = np.asarray(forecast.quantiles)[span]
            inside = (quantiles[..., low] <= truth + 1e-4) & (truth - 1e-4 <= quantiles[..., high])
            width = forecast.probabilities[high] - forecast.probabilities[low]
            counts[f"{width:.6g}"] = int(inside.sum())
        return counts

    def _shifted(self, span: slice, nodes: int) -> float:
        """Return the misses of the nodes that are off beyond doubt."""
        sure = np.minimum(*self.tails)[span] < _BEYOND_DOUBT / nodes
        return float(np.abs(self.sold - self.total.mean)[span] @ sure)


def _prices_ahead(history: Panel) -> Floats:
    assert history.prices is not None
    return known_mean(history.prices.dense(history.periods), 1, np.nan)


def _price_totals(history: Panel) -> dict[str, Floats]:
    prices = _prices_ahead(history)
    return {"sum": np.nansum(prices), "count": (~np.isnan(prices)).sum()}


def by_level(history: Panel, parts: Sequence[Mapping[Level, Share]]) -> list[dict[str, Any]]:
    """Return each level's results from the `shares` of one panel, or of the sums and shards."""
    return [
        {"level": number, "name": history.hierarchy.name(number)}
        | _pooled([shares[level] for shares in parts if level in shares])
        for number, level in enumerate(history.levels, 1)
    ]


def _pooled(shares: list[Share]) -> dict[str, Any]:
    naive = pooled_errors(share["naive_errors"] for share in shares)
    known = sum(share["errors"][0] for share in shares)
    shifted, forecast = (sum(share[name] for share in shares) for name in ("shifted", "forecast"))
    inside = {
        band: sum(share["in_bands"][band] for share in shares) for band in shares[0]["in_bands"]
    }
    return {
        **pooled_errors(share["errors"] for share in shares),
        "naive_wape": naive["wape"],
        "naive_bias": naive["bias"],
        "bands": {band: float(divide(count, known)) for band, count in inside.items()},
        "shifted": float(divide(shifted, max(forecast, shifted))),
    }

"""The scores of a fold and of a backtest, as the plain values that scores.json holds."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from statistics import fmean, stdev
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.weights import ScalesAndWeights, recent_revenue, scales_and_weights
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.evaluation import metrics
from m5lgb.evaluation.calibration import QuantileCheck, miscalibration
from m5lgb.steps.forecast import Forecast

Scores = dict[str, Any]
UserMetric = Callable[[np.ndarray, np.ndarray], Any]  # from actual sales and means to a number
METRICS = ("wrmsse", "wspl")
PLAIN = ("bias", "wape", "mae")
_LEAST_REVENUE = 1e-9  # so that shards count by their nodes if nothing sold lately


@dataclass(frozen=True, eq=False)
class Scored:
    """A forecast held against its window. Weights and scales are those of the window's origin."""

    window: Window
    forecast: Forecast

    @cached_property
    def truth(self) -> Floats:
        return self.window.truth(self.forecast.mean)

    @cached_property
    def scales(self) -> ScalesAndWeights:
        return scales_and_weights(self.window.history)

    @cached_property
    def rmsse(self) -> Floats:
        return metrics.rmsse(self.truth, self.forecast.mean, self.scales.squared)

    @cached_property
    def spl(self) -> Floats | None:
        """The scaled pinball loss, as [nodes, probabilities], if the forecast has quantiles."""
        return None if self.forecast.quantiles is None else self._spl(self.forecast.quantiles)

    def headline(self) -> Scores:
        """Return WRMSSE and WSPL, the plain means of the levels' weighted scores."""
        wspl = None if self.spl is None else self._overall(self.spl.mean(axis=1))
        return {"wrmsse": self._overall(self.rmsse), "wspl": wspl}

    def measure(self, metric: UserMetric) -> float:
        """Return the user's metric of the series' known sales and their means, as flat arrays."""
        sales, mean = self.window.sales(), self.forecast.mean[self.window.panel.hierarchy.bottom]
        known = ~np.isnan(sales)
        value = metric(sales[known].astype(np.float64), mean[known].astype(np.float64))
        if not isinstance(value, Real):
            raise InputError(
                f"A metric must return one number from (actual, mean); got {type(value).__name__}."
            )
        return float(value)

    def in_full(self) -> Scores:
        return fold_scores(self.window.history, [[share] for share in self.shares()])

    def shares(self) -> list[Scores]:
        """Return each level's scores, with what they weigh against those of other shards."""
        history, quantiles = self.window.history, self.forecast.quantiles
        hierarchy = history.hierarchy
        size = hierarchy.aggregate(recent_revenue(history)) + _LEAST_REVENUE
        steps, summed = list(map(self._step, range(history.horizon))), None
        if quantiles is not None:
            summed = self._spl(hierarchy.aggregate(quantiles[hierarchy.bottom])).mean(axis=1)

        def weighed(rmsse: Floats, span: slice, **scores: Any) -> Scores:
            weight = float(size[span] @ ~np.isnan(rmsse[span]))
            return {"weight": weight, "wrmsse": self._weighted(rmsse, span), **scores}

        def share(span: slice) -> Scores:
            scores = weighed(self.rmsse, span, wspl=None) | self._quantile_scores(span)
            if summed is not None:
                scores["wspl_of_summed_quantiles"] = self._weighted(summed, span)
            return {
                "scores": scores,
                "steps": [weighed(r, span, wspl=self._weighted(spl, span)) for r, spl in steps],
                "errors": metrics.error_totals(self.truth[span], self.forecast.mean[span]),
                "unscored": int(np.isnan(self.rmsse[span]).sum()),
            }

        return [share(hierarchy.span(level)) for level in hierarchy.numbers]

    def _quantile_scores(self, span: slice) -> Scores:
        if self.forecast.quantiles is None or self.spl is None:
            return {}
        check = QuantileCheck(
            self.truth[span],
            self.forecast.quantiles[span],
            self.forecast.probabilities,
            self.scales.weights[span],
            self.scales.absolute[span],
        )
        return {
            "wspl": self._weighted(self.spl.mean(axis=1), span),
            "quantiles": [_finite_values(row) for row in check.by_quantile()],
            "intervals": [_finite_values(row) for row in check.by_interval()],
        }

    def _step(self, step: int) -> tuple[Floats, Floats]:
        """Return each node's RMSSE and SPL in one period; NaN where it has none."""
        forecast, scale, truth = self.forecast, self.scales, self.truth[:, [step]]
        rmsse = metrics.rmsse(truth, forecast.mean[:, [step]], scale.squared)
        if forecast.quantiles is None:
            return rmsse, rmsse * np.nan
        quantiles = forecast.quantiles[:, [step]]
        return rmsse, metrics.spl(truth, quantiles, forecast.probabilities, scale.absolute).mean(1)

    def _spl(self, quantiles: Floats) -> Floats:
        probabilities = self.forecast.probabilities
        return metrics.spl(self.truth, quantiles, probabilities, self.scales.absolute)

    def _weighted(self, values: Floats, span: slice) -> float | None:
        return _finite(metrics.weighted(values[span], self.scales.weights[span]))

    def _overall(self, values: Floats) -> float | None:
        hierarchy = self.window.panel.hierarchy
        return mean_of(self._weighted(values, hierarchy.span(n)) for n in hierarchy.numbers)


def fold_scores(history: Panel, shares: Sequence[Sequence[Scores]]) -> Scores:
    """Return a fold's scores from its `Scored.shares`, of the whole or of each shard."""
    levels = [
        {"level": level, "name": history.hierarchy.name(level)}
        | _pooled([share["scores"] for share in level_shares])
        | metrics.pooled_errors(share["errors"] for share in level_shares)
        for level, level_shares in enumerate(shares, 1)
    ]

    def overall(by_level: Sequence[Scores]) -> Scores:
        return {metric: mean_of(scores[metric] for scores in by_level) for metric in METRICS}

    def at(step: int) -> Scores:
        by_level = [
            _pooled([share["steps"][step] for share in level_shares]) for level_shares in shares
        ]
        return {"step": step + 1} | overall(by_level)

    return {
        "origin": history.periods,
        "date": history.last_date.isoformat(),
        **overall(levels),
        **{name: levels[-1][name] for name in PLAIN},
        "unscored_series": sum(share["unscored"] for share in shares[-1]),
        "levels": levels,
        "horizon": list(map(at, range(history.horizon))),
    }


def _pooled(parts: Sequence[Scores]) -> Scores:
    weights = [share["weight"] for share in parts]

    def mean(values: Sequence[Any]) -> Any:
        if isinstance(values[0], dict):
            return {n: mean([entry[n] for entry in values]) for n in values[0] if n != "weight"}
        if isinstance(values[0], list):
            return list(map(mean, zip(*values, strict=True)))
        known = [pair for pair in zip(values, weights, strict=True) if pair[0] is not None]
        if len({value for value, _ in known}) < 2:  # as a quantile's own probability is
            return known[0][0] if known else None
        return fmean(*zip(*known, strict=True))

    return dict(mean(parts))


def summarise(folds: Sequence[Scores]) -> Scores:
    """Return the means and sample deviations over the folds, with the folds themselves."""
    summary: Scores = {}
    for metric in METRICS:
        values = [fold[metric] for fold in folds if fold[metric] is not None]
        summary[metric] = mean_of(values)
        summary[f"{metric}_spread"] = stdev(values) if len(values) > 1 else None
    summary |= {name: mean_of(fold[name] for fold in folds) for name in PLAIN}
    levels = zip(*(fold["levels"] for fold in folds), strict=True)
    return summary | {"levels": [_level_summary(rows) for rows in levels], "folds": list(folds)}


def _level_summary(folds: Sequence[Scores]) -> Scores:
    summary = {"level": folds[0]["level"], "name": folds[0]["name"]}
    summary |= {name: mean_of(fold[name] for fold in folds) for name in (*METRICS, *PLAIN)}
    if "quantiles" not in folds[0]:
        return summary
    for table in ("quantiles", "intervals"):
        summary[table] = [_mean_row(rows) for rows in zip(*(f[table] for f in folds), strict=True)]
    for row in summary["quantiles"]:
        shares = (row["below"], row["at_or_below"])
        row["miscalibration"] = None if None in shares else miscalibration(row["quantile"], *shares)
    gaps = [row["miscalibration"] for row in summary["quantiles"]]
    summary["worst_miscalibration"] = max((abs(g) for g in gaps if g is not None), default=None)
    summary["wspl_of_summed_quantiles"] = mean_of(f["wspl_of_summed_quantiles"] for f in folds)
    return summary


def _mean_row(rows: Sequence[Scores]) -> Scores:
    label, *names = rows[0]
    return {label: rows[0][label]} | {name: mean_of(row[name] for row in rows) for name in names}


def by_fold_and_level(scores: Scores) -> pl.DataFrame:
    schema = {"origin": pl.Int64, "date": pl.String, "level": pl.Int64, "name": pl.String}
    schema |= dict.fromkeys((*METRICS, "bias"), pl.Float64)
    rows = [fold | level for fold in scores["folds"] for level in fold["levels"]]
    return pl.DataFrame([{name: row[name] for name in schema} for row in rows], schema)


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _finite(value: Any) -> float | None:
    """Return the value, or None in place of NaN, which JSON lacks."""
    return float(value) if math.isfinite(value) else None


def _finite_values(row: dict[str, float]) -> Scores:
    return {name: _finite(value) for name, value in row.items()}

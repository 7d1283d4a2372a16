"""Each step's score at each level."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.weights import recent_revenue
from m5lgb.evaluation import metrics
from m5lgb.evaluation.scores import METRICS, Scored
from m5lgb.steps.forecast import Forecast

Totals = list[dict[str, Any]]  # a row for each step and level; those of shards add up
_SCHEMA = {"step": pl.String, "origin": pl.Int64, "level": pl.Int64, "weight": pl.Float64}


def step_totals(
    final: Scored,
    forecasts: Mapping[str, tuple[Sequence[int], Forecast]],
    numbers: Mapping[int, int],
) -> Totals:
    """Return the totals from which each step's forecast is scored.

    Each forecast covers some levels of the window. `numbers` maps the levels to score to their
    numbers in the run.
    """
    history, scales = final.window.history, final.scales
    size = history.hierarchy.aggregate(recent_revenue(history)) + 1e-9

    def rows(step: str, levels: Sequence[int], forecast: Forecast) -> Iterator[dict[str, Any]]:
        start = 0
        for level in levels:
            span = history.hierarchy.span(level)
            nodes = slice(start, start := start + span.stop - span.start)
            if level not in numbers:
                continue
            truth, wspl = final.truth[span], None
            rmsse = metrics.rmsse(truth, forecast.mean[nodes], scales.squared[span])
            weights = size[span] * ~np.isnan(rmsse)
            if forecast.quantiles is not None:
                quantiles, absolute = forecast.quantiles[nodes], scales.absolute[span]
                spl = metrics.spl(truth, quantiles, forecast.probabilities, absolute).mean(axis=1)
                wspl = float(np.nan_to_num(spl) @ weights)
            place = {"step": step, "origin": history.periods, "level": numbers[level]}
            sums = {"weight": float(weights.sum()), "wrmsse": float(np.nan_to_num(rmsse) @ weights)}
            yield place | sums | {"wspl": wspl}

    return [row for step, given in forecasts.items() for row in rows(step, *given)]


def step_scores(totals: Iterable[dict[str, Any]]) -> pl.DataFrame:
    """Return the means over the folds."""
    table = pl.DataFrame(list(totals), _SCHEMA | dict.fromkeys(METRICS, pl.Float64))
    folds = table.group_by("step", "level", "origin").agg(
        pl.when(pl.col(name).count() > 0).then(pl.sum(name) / pl.sum("weight")) for name in METRICS
    )
    return folds.fill_nan(None).group_by("step", "level").agg(pl.mean(*METRICS))

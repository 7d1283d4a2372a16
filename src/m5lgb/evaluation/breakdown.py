"""Where a backtest's error lies: by any keys of the series, and by weekday, event or horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, divide
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.data.panel import Panel
from m5lgb.errors import unknown
from m5lgb.evaluation import metrics
from m5lgb.evaluation.scores import METRICS, Scored

_OF_TIME = ("fold", "horizon", "date", "weekday", "event")
_LEAST_ERROR = 1e-12  # so that series with no error of their own share their sum's loss equally


@dataclass(frozen=True, eq=False)
class FoldErrors:
    """A fold's errors and its parts of the scores, each as [series, horizon]. They add up."""

    history: Panel
    values: dict[str, Floats]

    @classmethod
    def from_scored(cls, scored: Scored) -> Self:
        history, forecast, truth = scored.window.history, scored.forecast, scored.truth
        bottom, error = history.hierarchy.bottom, forecast.mean - truth
        missed = np.abs(error[bottom])
        values = {
            "known": np.where(np.isnan(missed), 0.0, 1.0),
            "sold": truth[bottom],
            "missed": missed,
            "excess": error[bottom],
            "wrmsse": _shared_out(scored, scored.rmsse, error**2, missed),
        }
        if forecast.quantiles is not None and scored.spl is not None:
            loss = metrics.pinball(truth, forecast.quantiles, forecast.probabilities).mean(axis=2)
            values["wspl"] = _shared_out(scored, scored.spl.mean(axis=1), loss, loss[bottom])
        return cls(history, {name: np.nan_to_num(cells) for name, cells in values.items()})


def _shared_out(scored: Scored, score: Floats, loss: Floats, own: Floats) -> Floats:
    """Return each series' and period's part of the weighted mean of the nodes' `score`.

    A node's score goes to its periods by their `loss`, and there to its series by their `own`.
    """
    hierarchy, weights = scored.window.history.hierarchy, scored.scales.weights * ~np.isnan(score)
    levels = [weights[hierarchy.span(level)] for level in hierarchy.numbers]
    weights = np.concatenate([divide(level, level.sum()) for level in levels])
    of_nodes = divide(weights * np.nan_to_num(score), weights.sum() * np.nansum(loss, axis=1))
    own = np.nan_to_num(own.astype(np.float64) + _LEAST_ERROR)
    rates = divide(of_nodes[:, None] * np.nan_to_num(loss), hierarchy.aggregate(own))
    return np.asarray(own * (hierarchy.matrix.T @ rates))


def errors_by(folds: Sequence[FoldErrors], by: Sequence[str]) -> pl.DataFrame:
    """Return MAE, WAPE, bias and each score's part and share by some keys, the largest first."""
    panel = folds[0].history
    columns = {name: panel.find(name) for name in by}
    for name in (name for name in by if columns[name] is None and name not in _OF_TIME):
        raise unknown("key", name, [*panel.series.columns, *_OF_TIME])
    # The keys go by their positions for a while, since a user's column may have any name.
    keys = {str(position): name for position, name in enumerate(columns)}
    cells = pl.concat(_cells(fold, number, columns) for number, fold in enumerate(folds, 1))
    totals = [pl.sum(name) for name in folds[0].values]
    table = cells.group_by(*keys, maintain_order=True).agg(totals) if keys else cells.select(totals)
    scores = [metric for metric in METRICS if metric in table.columns]
    scored = sum(bool(fold.values["wrmsse"].any()) for fold in folds) or 1
    sold = pl.col("sold").replace(0, None)
    table = table.select(
        *keys,
        sold=pl.col("sold"),
        mae=pl.col("missed") / pl.col("known").replace(0, None),
        wape=pl.col("missed") / sold,
        bias=pl.col("excess") / sold,
        **{metric: pl.col(metric) / scored for metric in scores},
        **{f"{m}_share": (pl.col(m) / pl.sum(m)).fill_nan(None) for m in scores},
    ).sort("wrmsse", descending=True, maintain_order=True)
    return table.rename({at: name + "_key" * (name in table.columns) for at, name in keys.items()})


def _cells(fold: FoldErrors, number: int, columns: dict[str, str | None]) -> pl.DataFrame:
    """Return a fold's values for each group of series and period, with the keys by position."""
    history = fold.history
    groups = group_index(history.series, list(dict.fromkeys(filter(None, columns.values()))))
    firsts, matrix = np.unique(groups, return_index=True)[1], summing_matrix(groups)
    series, steps = np.repeat(firsts, history.horizon), np.tile(range(history.horizon), len(firsts))
    periods = _periods(history, number)
    keys = {
        str(position): history.series[column][series] if column else periods[name][steps]
        for position, (name, column) in enumerate(columns.items())
    }
    return pl.DataFrame(keys | {name: (matrix @ own).ravel() for name, own in fold.values.items()})


def _periods(history: Panel, fold: int) -> pl.DataFrame:
    """Return the keys of each period of the horizon. Several events in one are named together."""
    step = history.period_of(pl.col("date")).cast(pl.Int64) - history.periods + 1
    names = pl.col("name").unique().sort().str.join(", ")
    events = history.events.group_by(horizon=step).agg(event=names)
    periods = pl.DataFrame(
        {"horizon": range(1, history.horizon + 1), "date": history.dates[history.periods :]}
    )
    return periods.join(events, "horizon", "left", maintain_order="left").with_columns(
        fold=fold, weekday=pl.col("date").dt.strftime("%A")
    )

"""Forecasts from earlier origins, scored against what then sold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from statistics import fmean
from typing import Any

import polars as pl

from m5lgb.api.inputs import RecipeLike, panel_of, recipe_of
from m5lgb.api.outputs import figure, scores_in_brief, series_only
from m5lgb.commands.backtesting import in_memory
from m5lgb.data.panel import Panel
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.evaluation.breakdown import FoldErrors, errors_by
from m5lgb.evaluation.folds import Folds
from m5lgb.evaluation.scores import Scored, Scores, UserMetric, by_fold_and_level, summarise
from m5lgb.planning.nodes import labels
from m5lgb.reading.own_types import with_own_keys
from m5lgb.runs.forecast_table import quantile_columns, to_table
from m5lgb.steps.forecast import Forecast
from m5lgb.ui.progress import OneLine


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from earlier origins, with their scores. Get one from `backtest`."""

    wrmsse: float | None  # the error of the means, averaged over the folds
    wspl: float | None  # that of the quantiles, if there are any
    scores: pl.DataFrame  # a row for each fold and level
    forecasts: pl.DataFrame  # the forecast table, with each fold's `origin`
    _panel: Panel | None = None
    _folds: Mapping[int, Forecast] = field(default_factory=dict)
    metric: float | None = None  # the function that `backtest` was given, averaged over the folds

    def __repr__(self) -> str:
        scores = scores_in_brief(self.wrmsse, self.wspl)
        scores += "" if self.metric is None else f", your metric {self.metric:.4g}"
        return f"<Backtest of {self.scores['origin'].n_unique()} folds: {scores}>"

    def frame(self, *, own_names: bool = False, sums: bool = False) -> pl.DataFrame:
        """Return `series`, `date`, `cutoff` (the origin's date), `actual`, `mean` and quantiles.

        Args:
            own_names: Give the keys, the date and the actual sales as in the table that was read.
            sums: Add the rows of every level's sums. It cannot go with `own_names`.
        """
        if own_names and sums:
            raise InputError("Sums have no keys of their own. Choose own_names or sums.")
        panel = panel_of(self._panel)
        table = pl.concat((self._fold(panel, origin) for origin in self._folds), how="diagonal")
        values = ["date", "cutoff", "actual", "mean", *quantile_columns(table).values()]
        if not own_names:
            table = table if sums else series_only(table, panel)
            return table.select(pl.col("series name").alias("series"), *values)
        table = series_only(table, panel).select(*panel.keys, *values)
        names = {"date": panel.source.date_column, "actual": panel.source.units_column}
        return with_own_keys(table, panel, ("date", "cutoff")).rename(names)

    def errors(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """Return `sold`, `mae`, `wape`, `bias`, and the parts and shares of WRMSSE and WSPL.

        The parts add up to the backtest's scores, and the shares to 1. The largest come first.

        Args:
            by: Keys or attributes of the series, `fold`, `horizon`, `date`, `weekday` or `event`.
        """
        folds = list(map(FoldErrors.from_scored, self._scored()))
        return errors_by(folds, [by] if isinstance(by, str) else by)

    def measure(self, metric: UserMetric) -> float:
        """Return the mean over the folds of a metric of your own.

        Args:
            metric: A function of `(actual, mean)`, as scikit-learn's metrics are. It gets a
                fold's known sales of all series and their forecasts, as flat arrays.
        """
        return fmean(fold.measure(metric) for fold in self._scored())

    def plot(self, **keys: object) -> Any:
        """Return a Plotly figure of the total, or of a series or sum such as `store="north"`.

        Args:
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        return figure(panel_of(self._panel), keys, list(self._folds.items()))

    def _scored(self) -> Iterator[Scored]:
        for origin, forecast in self._folds.items():
            yield Scored(Window(panel_of(self._panel), origin, inner=True), forecast)

    def _fold(self, panel: Panel, origin: int) -> pl.DataFrame:
        window, mean = Window(panel, origin), self._folds[origin].mean
        return self.forecasts.filter(pl.col("origin") == origin).with_columns(
            labels(panel).repeat_by(panel.horizon).explode().alias("series name"),
            cutoff=pl.lit(panel.dates[origin - 1].item()),
            actual=pl.Series(window.truth(mean).ravel(), nan_to_null=True),
        )


def backtest(
    model: RecipeLike,
    data: Panel,
    folds: int = 4,
    *,
    origins: Sequence[date | str] | None = None,
    step: int | None = None,
    gap: int = 0,
    metric: UserMetric | None = None,
    shards: int = 1,
) -> Backtest:
    """Forecast and score the last `folds` horizons, each from the sales before it.

    Args:
        model: A recipe, or its name.
        data: Sales from `read`.
        folds: How many origins to forecast from.
        origins: In place of `folds`, the last period before each horizon: dates, or as `d_1885`.
        step: The periods between origins; by default one horizon.
        gap: The periods before each horizon whose sales the model does not see.
        metric: A function of `(actual, mean)`, whose mean over the folds is the result's `metric`.
        shards: With several, it goes shard by shard, as it would on large sales.

    >>> backtest("benchmark/snaive", read(), folds=2).scores.height
    24
    """
    if folds < 1 and not origins:
        raise InputError(f"folds must be 1 or more; got {folds}.")
    if metric is not None and not callable(metric):
        raise InputError(f"metric must be a function of (actual, mean); got {metric!r}.")
    cv = Folds.parse({"folds": folds, "origins": origins, "step": step, "gap": gap})
    with OneLine() as progress:
        scores, forecasts = in_memory(recipe_of(model), panel_of(data), cv, shards, progress)
    result = backtest_of(data, summarise(scores), forecasts)
    return replace(result, metric=result.measure(metric)) if metric else result


def backtest_of(panel: Panel, scores: Scores, folds: Mapping[int, Forecast]) -> Backtest:
    tables = (
        to_table(panel.cut(origin, copy=False), forecast).with_columns(origin=origin)
        for origin, forecast in folds.items()
    )
    forecasts = pl.concat(tables, how="diagonal")
    return Backtest(
        scores["wrmsse"], scores["wspl"], by_fold_and_level(scores), forecasts, panel, folds
    )

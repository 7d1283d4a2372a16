"""Automatic ETS and ARIMA from statsforecast: bottom-up, top-down, and with quantiles."""

import logging
import warnings
from typing import Any, ClassVar, Literal

import numpy as np

from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import Floats, divide
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.work import Work
from m5lgb.features.events import dated_events
from m5lgb.steps.base import Learner
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.m5.benchmarks.base import Batch, PointMethod, QuantileMethod

log = logging.getLogger(__name__)
Family = Literal["ets", "arima"]
_EXTRA = ("stats", "statsforecast")


def _model(family: Family, season: int) -> Any:
    from statsforecast.models import AutoARIMA, AutoETS

    if family == "ets":
        return AutoETS(season_length=season)
    return AutoARIMA(season_length=season, approximation=True)  # R's default on long series


def _forecast(model: Any, sales: Floats, horizon: int, **options: Any) -> dict[str, Floats] | None:
    """Return the library's forecast, or None if it fails, as it does on tiny series."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # candidates that do not converge are passed over
            return dict(model.forecast(sales, horizon, **options))
    except Exception:
        return None


def _means(family: Family, batch: Batch) -> Tree:
    model, failed = _model(family, batch.season), {"mean": np.full(batch.horizon, np.nan)}
    return {"mean": [(_forecast(model, y, batch.horizon) or failed)["mean"] for y in batch.each()]}


class BottomUpETS(PointMethod):
    """Automatic exponential smoothing (ETS) of each series, summed upward."""

    traits = PointMethod.traits.but(extra=_EXTRA)
    kind: Literal["es_bu"] = "es_bu"
    seconds_per_series: ClassVar[float] = 0.3

    def compute(self, batch: Batch) -> Tree:
        return _means("ets", batch)


class BottomUpARIMA(PointMethod):
    """Automatic seasonal ARIMA of each series, summed upward."""

    traits = PointMethod.traits.but(extra=_EXTRA)
    kind: Literal["arima_bu"] = "arima_bu"
    seconds_per_series: ClassVar[float] = 2.4

    def compute(self, batch: Batch) -> Tree:
        return _means("arima", batch)


class _Intervals(QuantileMethod):
    traits = QuantileMethod.traits.but(extra=_EXTRA)

    def _intervals(self, family: Family, batch: Batch) -> Tree:
        model, wanted = _model(family, batch.season), self.quantiles
        widths = [round(abs(200 * p - 100), 6) for p in wanted]
        names = [
            f"{'lo' if p < 0.5 else 'hi'}-{w}" if w else "mean"
            for p, w in zip(wanted, widths, strict=True)
        ]
        result = np.full((len(batch.sales), batch.horizon, len(wanted) + 1), np.nan)
        for row, sales in zip(result, batch.each(), strict=True):
            if bounds := _forecast(
                model, sales, batch.horizon, level=sorted(set(widths) - {0}) or None
            ):
                row[:] = np.transpose([bounds[name] for name in ["mean", *names]])
        return {"mean": result[..., 0], "quantiles": result[..., 1:]}


class QuantileETS(_Intervals):
    """The prediction intervals of automatic exponential smoothing (ETS), for every node."""

    kind: Literal["quantile_ets"] = "quantile_ets"
    seconds_per_series: ClassVar[float] = 0.3

    def compute(self, batch: Batch) -> Tree:
        return self._intervals("ets", batch)


class QuantileARIMA(_Intervals):
    """The prediction intervals of automatic seasonal ARIMA, for every node."""

    kind: Literal["quantile_arima"] = "quantile_arima"
    seconds_per_series: ClassVar[float] = 2.4

    def compute(self, batch: Batch) -> Tree:
        return self._intervals("arima", batch)


class TopDown(Learner):
    """The total's forecast, split by each series' share of the units of the last four weeks.

    `regressors` adds two: the sum of the known columns that all series share (in M5, the states
    on SNAP), and whether there is an event.
    """

    traits = Learner.traits.but(extra=_EXTRA)
    kind: Literal["top_down"] = "top_down"
    family: Family  # the automatic model that forecasts the total
    regressors: bool = False  # also give it the shared known columns and the events

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        # `data.levels` may leave out the total, but the nodes of any level add up to it.
        total = at_levels(history, [1]).filled().sum(axis=0, dtype=np.float64)
        path = self._total(total, history)
        if path is None or not np.isfinite(path).all():
            log.info("%s could not fit the total, which gets its recent mean.", self.family)
            path = np.full(history.horizon, total[-history.horizon :].mean())
        recent = np.nansum(history.sales[:, -max(history.frequency.periods(28), 4) :], axis=1)
        return Forecast.from_bottom(history.hierarchy, np.outer(divide(recent, recent.sum()), path))

    def _total(self, total: Floats, history: Panel) -> Floats | None:
        model, horizon = _model(self.family, history.frequency.season), history.horizon
        columns = _regressors(history) if self.regressors else np.empty((len(history.dates), 0))
        past, future = columns[: history.periods], columns[history.periods :]
        start = int(history.starts.min())
        total, past = total[start:], past[start:]
        if self.family == "arima" and columns.size:
            predicted = _forecast(model, total, horizon, X=past, X_future=future)
            return None if predicted is None else predicted["mean"]
        # statsforecast's ETS takes no regressors, so their effects are removed beforehand.
        season = history.frequency.season
        changes = (values[season:] - values[:-season] for values in (past, total))
        effects = np.linalg.lstsq(*changes)[0]  # type: ignore[call-overload]
        predicted = _forecast(model, total - past @ effects, horizon)
        return None if predicted is None else predicted["mean"] + future @ effects


def _regressors(history: Panel) -> Floats:
    periods = np.arange(len(history.dates))
    shared = [
        grid.take(slice(1)).dense()[0] for grid in history.known.values() if len(grid.values) == 1
    ]
    events = np.isin(periods, dated_events(history)["period"].to_numpy())
    columns = np.nan_to_num(np.stack([sum(shared, 0.0 * periods), events], axis=1))
    return np.asarray(columns[:, np.ptp(columns[: history.periods], axis=0) > 0])

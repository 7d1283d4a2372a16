"""The series most worth a look.

- A series sold far above or below its band if its total since the forecast is outside the 99% band.
- It has stopped selling if its latest run of zeros had under 1 chance in 200.
- Its forecast is much changed if the model's own has moved by a factor of 1.3, and by more than its
  standard deviation.
"""

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats
from m5lgb.data.panel import Panel
from m5lgb.planning.nodes import series_in
from m5lgb.planning.outcome import UNUSUAL, Outcome
from m5lgb.planning.totals import Totals
from m5lgb.steps.forecast import Forecast

ABOVE, BELOW = "sold far above its band", "sold far below its band"
STOPPED, NEW, CHANGED = "stopped selling", "new", "forecast much changed"
_MUCH = 1.3  # times, or one over it


def flagged_series(
    outcome: Outcome, model: Forecast, newer: Panel, newer_model: Forecast | None
) -> list[pl.DataFrame]:
    """Return the reasons to look at series that were forecast.

    A change is one between the model's two forecasts, since a planner's own is no surprise.
    """
    changed = [] if newer_model is None else [_changed(outcome, model, newer, newer_model)]
    return [_outside(outcome), *changed]


def exceptions(history: Panel, newer: Panel, flagged: list[pl.DataFrame]) -> pl.DataFrame:
    """Return a row for each series with a reason, by the money at stake, or else the units.

    `forecast`, `sold`, `low` and `high` are totals over the periods that were reviewed. For a
    changed forecast, `forecast` and `new_forecast` are over the periods that both cover.
    """
    tables = [flagged[0], _new(history, newer), *flagged[1:]]
    table = pl.concat(tables, how="diagonal").unique(
        history.keys, keep="first", maintain_order=True
    )
    rounded = table.with_columns(pl.selectors.float().round(2))
    return rounded.sort("at_stake", descending=True, maintain_order=True)


def _outside(outcome: Outcome) -> pl.DataFrame:
    history, bottom = outcome.history, outcome.history.hierarchy.bottom
    low, high = (tail[bottom] < UNUSUAL for tail in outcome.tails)
    sold, mean = outcome.sold[bottom], outcome.total.mean[bottom]
    first_sales = (history.starts == history.periods) & (sold > 0)
    reasons = np.select(
        [first_sales, _stopped(outcome), low, high], [NEW, STOPPED, BELOW, ABOVE], ""
    )
    ends = outcome.total.quantiles([UNUSUAL, 1 - UNUSUAL])[bottom]
    stake = np.abs(sold - mean) * outcome.values
    values = {
        "at_stake": stake,
        "forecast": mean,
        "sold": sold,
        "low": ends[:, 0],
        "high": ends[:, 1],
    }
    return _rows(history, reasons, values)


def _stopped(outcome: Outcome) -> Bools:
    """Return which series have sold nothing lately, for longer than chance explains."""
    history = outcome.history
    silent = (
        np.logical_and.accumulate(~(outcome.truth > 0)[:, ::-1], axis=1)[:, ::-1] & outcome.known
    )
    chance, _ = Totals(history, outcome.forecast).over(silent).tails(np.zeros(len(silent)))
    lasting = silent.sum(axis=1) >= np.minimum(outcome.known.sum(axis=1), 2)
    return np.asarray(((chance < UNUSUAL) & lasting)[history.hierarchy.bottom])


def _new(history: Panel, newer: Panel) -> pl.DataFrame:
    since = newer.dates[: newer.periods] > np.datetime64(history.last_date)
    sold: Floats = np.asarray(np.nansum(newer.sales[:, since], axis=1), np.float64)
    prices = (
        1
        if newer.prices is None
        else np.nan_to_num(newer.prices.dense(newer.periods - 1, newer.periods)[:, 0], nan=1)
    )
    reasons = np.where((series_in(newer, history) < 0) & (sold > 0), NEW, "")
    return _rows(newer, reasons, {"at_stake": sold * prices, "sold": sold}).select(
        *history.keys, "reason", "at_stake", "sold"
    )


def _changed(outcome: Outcome, model: Forecast, newer: Panel, forecast: Forecast) -> pl.DataFrame:
    history, rows = outcome.history, series_in(outcome.history, newer)
    old_dates, new_dates = history.dates[history.periods :], newer.dates[newer.periods :]
    before = Totals(history, model).over(np.isin(old_dates, new_dates))
    then, variance = (x[history.hierarchy.bottom] for x in (before.mean, before.variance))
    now = forecast.mean[newer.hierarchy.bottom][rows][:, np.isin(new_dates, old_dates)].sum(axis=1)
    much = (np.maximum(now, then) > _MUCH * np.minimum(now, then)) & (
        (now - then) ** 2 > variance + 1
    )
    values = {
        "at_stake": np.abs(now - then) * outcome.values,
        "forecast": then,
        "new_forecast": now,
    }
    return _rows(history, np.where(much & (rows >= 0), CHANGED, ""), values)


def _rows(panel: Panel, reasons: np.ndarray, values: dict[str, Floats]) -> pl.DataFrame:
    columns = [pl.Series(name, column, pl.Float64) for name, column in values.items()]
    table = panel.series.select(panel.keys).with_columns(pl.Series("reason", reasons), *columns)
    return table.filter(reasons != "")

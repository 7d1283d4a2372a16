"""How a forecast has fared since it was made, and whether its model should be trained again."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.evaluation.scores import mean_of
from m5lgb.planning.nodes import series_in
from m5lgb.planning.outcome import UNUSUAL

log = logging.getLogger(__name__)

Review = dict[str, Any]
Levels = list[dict[str, Any]]

_SHIFT = 0.01  # of a level's forecast: clear misses that add up to less are left to the exceptions
_WORSE = 1.5  # times the worst backtest
_ENOUGH_VALUES = 100  # with fewer, one error measure may exceed another by chance


def sales_since(history: Panel, newer: Panel, absent_is_zero: bool) -> Floats:
    """Return the sales of the forecast's [series, horizon], with NaN where `newer` has none.

    An export of the latest days alone has no row for what did not sell.
    """
    if newer.frequency != history.frequency or set(newer.keys) != set(history.keys):
        raise InputError(
            f"The forecast is of {history.frequency} sales by {list(history.keys)}, and this data "
            f"has {newer.frequency} sales by {list(newer.keys)}. Give the same export as before, "
            "with its older sales too."
        )
    dates, rows = history.dates[history.periods :], series_in(history, newer)
    covered = np.isin(dates, newer.dates[: newer.periods])
    sales = np.full((len(history), history.horizon), np.nan, np.float32)
    sales[:, covered] = newer.sales[:, np.searchsorted(newer.dates, dates[covered])][rows]
    idle = (rows < 0) & (absent_is_zero and newer.first_date > history.last_date)
    if store := history.roles.get("store"):
        idle &= (
            history.series[store]
            .is_in(history.series[store].filter(rows >= 0).implode())
            .to_numpy()
        )
    sales[rows < 0] = np.nan
    sales[np.ix_(idle, covered)] = 0
    if (rows < 0).all():
        raise InputError("This data has none of the forecast's series. Check data.path=.")
    for count, taken in ((idle.sum(), "as unsold"), ((rows < 0).sum() - idle.sum(), "as unknown")):
        if count and covered.any():
            log.info("Series that the new sales lack, taken %s: %s", taken, f"{count:,}")
    return sales


def review(
    history: Panel, sales: Floats, levels: Levels, of_model: Levels, earlier: Sequence[Levels]
) -> Review:
    """Return the review. `levels` judge the plan on `sales`, and `earlier` its backtests.

    Whether to train again is judged by `of_model`, since no training mends a planner's change.
    """
    steps = ~np.isnan(sales).all(axis=0)
    dates = history.dates[history.periods :][steps]
    for index, level in enumerate(levels):
        expected = _expected([backtest[index] for backtest in earlier])
        level["backtests"] = of_model[index]["backtests"] = expected
    reasons = list(_reasons(of_model, int(np.count_nonzero(~np.isnan(sales)))))
    return {
        "periods": int(steps.sum()),
        "horizon": history.horizon,
        "unit": history.frequency.unit,
        "first_date": str(dates[0]),
        "last_date": str(dates[-1]),
        "synthetic": history.source.synthetic,
        "priced": history.prices is not None,
        **{name: levels[-1][name] for name in ("wape", "bias", "mae", "naive_wape", "bands")},
        "retrain": bool(reasons),
        "advice": f"Retrain: {reasons[0]}"
        if reasons
        else "No need to retrain: nothing is clearly worse than expected.",
        "exceptions_by_chance": 2 * UNUSUAL * len(history),
        "levels": levels,
    }


def _expected(folds: Levels) -> dict[str, Any] | None:
    if not folds:
        return None
    means = {name: mean_of(fold[name] for fold in folds) for name in ("wape", "bias", "naive_wape")}
    return means | {
        "bands": {
            band: mean_of(fold["bands"][band] for fold in folds) for band in folds[0]["bands"]
        },
        "worst_wape": max(fold["wape"] or 0 for fold in folds),
        "worst_shifted": max(fold["shifted"] for fold in folds),
    }


def _reasons(levels: Levels, values: int) -> Iterator[str]:
    for level in reversed(levels):
        usual = level["backtests"]["worst_shifted"] if level["backtests"] else 0
        if level["shifted"] > max(_SHIFT, _WORSE * usual):
            yield (
                f"sales by {level['name']} have shifted. Misses that chance cannot explain come to "
                f"{level['shifted']:.0%} of the forecast."
            ).replace("sales by total", "total sales")
    now, then = levels[-1], levels[-1]["backtests"]
    if then and values >= _ENOUGH_VALUES and now["wape"] and then["wape"]:
        if now["wape"] > _WORSE * then["worst_wape"]:
            yield f"the error is {now['wape']:.0%}, against {then['wape']:.0%} in backtests."
        if now["wape"] > 1.1 * now["naive_wape"] and then["wape"] < 0.9 * then["naive_wape"]:
            yield "seasonal naive has done better, which it did not in backtests."

"""Pooled linear autoregression, after MonashSL_STU, 17th in M5 Accuracy."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.blas import one_blas_thread
from m5lgb.execution.work import Work
from m5lgb.features.calendar import Known
from m5lgb.features.events import dated_events
from m5lgb.steps.base import Learner
from m5lgb.steps.coefficients import linear
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.pools import pools_of

_RIDGE = 1.0  # in rows. The dummies are collinear, and this picks their smallest solution.
_ROWS_PER_LAG = 20  # a small pool gets fewer lags


class Autoregression(Learner):
    """For each pool, least squares of sales on their last `lags` values and calendar dummies.

    Each series is first divided by its mean. Forecasts are fed back as lags. The dummies are the
    weekday, day of the month, month and events, with the pool's mean of each known column.
    """

    kind: Literal["autoregression"] = "autoregression"
    # Columns or roles whose values each get a model; none for one in all.
    pool: tuple[str, ...] = ()
    lags: PositiveInt = 400  # how many earlier periods are inputs; at most half the history
    # Learn from targets in so many of the latest days; null for all.
    days: PositiveInt | None = None
    # Which known columns are regressors, by `names` and `without`.
    known: Known = Known()

    def learn(self, history: Panel, work: Work) -> Tree:
        pools = self._pools(history)
        members = list(pools.values())
        with one_blas_thread():  # a task that ends must not lift the others' limit
            results = work.map(
                "Pooled regressions",
                (self.plain(), history.fingerprint),
                len(pools),
                lambda index: _Regression(self, history.take(members[index])),
            )
        return {"pools": dict(zip(pools, results, strict=True))}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        mean = np.full((len(history), history.horizon), np.nan)
        for name, rows in self._pools(history).items():
            if name in state["pools"]:
                mean[rows] = self._recursion(history.take(rows), state["pools"][name])
        return from_series(history, mean[..., None])

    def terms(self, pool: Panel) -> Iterator[tuple[str, Floats]]:
        """Yield each regressor's name, and its values over the history and the horizon."""
        dates = pl.Series(pool.dates).dt
        parts = {"month": (dates.month(), 12)} if pool.shows_seasons else {}
        if pool.frequency is Frequency.DAILY:
            parts |= {"weekday": (dates.weekday(), 7), "day": (dates.day(), 31)}
        yield "intercept", np.ones(len(pool.dates))
        for date_part, (values, count) in parts.items():
            yield from ((f"{date_part} {n}", values.to_numpy() == n) for n in range(1, count + 1))
        for (name,), events in dated_events(pool).group_by("name", maintain_order=True):
            yield f"event: {name}", np.isin(np.arange(len(pool.dates)), events["period"]) * 1.0
        for name in filter(self.known.wants, pool.known):
            yield f"known: {name}", np.nan_to_num(pool.known[name].dense()).mean(axis=0)

    def _pools(self, history: Panel) -> dict[str, Ints]:
        return pools_of(history, history.columns(self.pool, "The model's pool"))

    def _recursion(self, pool: Panel, fit: Tree) -> Floats:
        (sales, scale), weights = _scaled(pool), np.array(fit["lags"])[::-1]
        ahead = {name: values[pool.periods :] for name, values in self.terms(pool)}
        # An event that this data lacks does not happen. Nor does a month in too short a history.
        absent = dict.fromkeys(fit["terms"], np.zeros(pool.horizon))
        path = np.pad(sales, ((0, 0), (max(len(weights) - pool.periods, 0), 0)), "mean")
        path = np.pad(path[:, -len(weights) :], ((0, 0), (0, pool.horizon)))
        for step, calendar in enumerate(linear(fit["terms"], absent | ahead)):
            path[:, len(weights) + step] = path[:, step : step + len(weights)] @ weights + calendar
        return np.asarray(path[:, len(weights) :] * scale)


def _scaled(pool: Panel) -> tuple[Floats, Floats]:
    sales = pool.filled().astype(np.float64)
    scale = sales.mean(axis=1, keepdims=True)
    return divide(sales, scale), scale


@dataclass(frozen=True, eq=False)
class _Regression:
    model: Autoregression
    pool: Panel

    def __call__(self, threads: int) -> Tree:
        pool, terms = self.pool, dict(self.model.terms(self.pool))
        sales, scale = _scaled(pool)
        sales = sales[scale[:, 0] > 0]
        lags = max(min(self.model.lags, pool.periods // 2, sales.size // (2 * _ROWS_PER_LAG)), 1)
        first = max(lags, pool.start_of_last(self.model.days))
        calendar = np.array(list(terms.values()), np.float64)[:, first : pool.periods]
        with one_blas_thread():
            products = _products(sales[:, first - lags :], calendar, lags)
            ridge = _RIDGE * np.eye(len(products) - 1)
            solved = np.linalg.solve(products[1:, 1:] + ridge, products[1:, 0]).tolist()
        return {"lags": solved[:lags], "terms": dict(zip(terms, solved[lags:], strict=True))}


def _products(sales: Floats, calendar: Floats, lags: int) -> Floats:
    """Return X'X for the target, its lags and then the calendar, without building X.

    Summed over series, the product of lags i and j is a stretch of a diagonal of sales' sales.
    """
    targets = sales.shape[1] - lags
    if targets < 1:
        return np.zeros((lags + 1 + len(calendar),) * 2)
    diagonals = np.zeros((sales.shape[1] + 1,) * 2)
    for rows in chunks(len(sales), 2048):
        diagonals[1:, 1:] += sales[rows].T @ sales[rows]
    for period in range(1, len(diagonals)):
        diagonals[period, 1:] += diagonals[period - 1, :-1]
    lagged = (diagonals[targets:, targets:] - diagonals[: lags + 1, : lags + 1])[::-1, ::-1]
    mixed = sliding_window_view(sales.sum(axis=0), targets)[::-1] @ calendar.T
    return np.block([[lagged, mixed], [mixed.T, len(sales) * calendar @ calendar.T]])

"""Negative binomial quantiles, with a dispersion and a chance of stock-out learned from errors."""

from typing import Literal

import numpy as np
import scipy
from scipy import special

from m5lgb.data.arrays import (
    Floats,
    Ints,
    chunks,
    divide,
    known_mean,
    row_quantiles,
    trailing_mean,
)
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.local import thread_map
from m5lgb.steps.coefficients import linear
from m5lgb.steps.intervals import counts
from m5lgb.steps.intervals.base import Backtest, ErrorLayer, counting_unit, recent_sales, stacked

_SAMPLE = 30_000  # errors per level; the few coefficients need no more
_TINY = 1e-3  # a forecast under this tells nothing of the spread
_FLOOR = 0.05  # added to a mean, so that a zero has a logarithm
_SPANS = ((7, 2), (28, 4), (91, 8))  # a week, a month and a quarter: days, and the fewest periods
_NEW_SEASON = 4  # times the sales of the last month
_MORE_ZEROS = 3
_MISSED_UNITS = 50  # expected in a silence, beyond which it is no chance
_ON_RETURN = 0.7  # of its earlier sales, the least that a node sells when it comes back
# With no backtest to go by, the dispersion is a little more than the node's own of late.
_PRIOR_DISPERSION = {"intercept": 1.3, "dispersion in quarter": 1.0, "dispersion in year": 1.0}
_PARAMETERS = ("dispersion", "empty shelf")


class NegativeBinomial(ErrorLayer):
    """Zero-inflated negative binomial quantiles. For each level, two small regressions give

        variance = mean + mean^2 / size,   size = exp(1 - signals . dispersion)
        P(empty shelf) = 0.98 x logistic(signals . empty shelf - 4)

    on signals from the forecast and the node's last year. Both are fitted to the backtests by
    weighted maximum likelihood with a ridge penalty. The mean is untouched.
    """

    traits = ErrorLayer.traits.but(by_shard=True, learns_from_sample=True)
    kind: Literal["negative_binomial"] = "negative_binomial"
    # `seen` allows extra zeros for an empty shelf, as far as the node's own zeros make that
    # plausible. False allows none.
    stockouts: Literal["seen", False] = "seen"

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        fits = thread_map(lambda tests: self._fit(tests, history.frequency), errors.values())
        return dict(zip(map(str, errors), fits, strict=True))

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        past = recent_sales(history, level, history.frequency.year)
        coefficients = state["errors"][str(level)]
        result = np.empty((*mean.shape, len(self.quantiles)), np.float32)
        unit = counting_unit(past)
        past, mean = past / unit, mean / unit

        def fill(rows: slice) -> None:
            comparable = _comparable(past[rows], mean[rows])
            signals = _signals(comparable, mean[rows], history.frequency)
            both = np.stack([linear(coefficients[name], signals) for name in _PARAMETERS], axis=-1)
            shape = self._shape(both, _plausible_empty(comparable, mean[rows]))
            result[rows] = counts.quantiles(mean[rows], *shape, self.quantiles)

        thread_map(fill, chunks(len(mean), 1024))
        return result * unit[..., None]

    def _shape(self, predictors: Floats, plausible: Floats) -> tuple[Floats, Floats]:
        """Return the distribution's size and its chance of an empty shelf.

        Predictors of 0 give a size of 2.7, and a bare shelf on 2% of days.
        """
        empty = 0.98 * special.expit(predictors[..., 1] - 4)
        empty = np.clip(empty, plausible[..., 0], plausible[..., 1]) * bool(self.stockouts)
        return np.exp(np.clip(1 - predictors[..., 0], -4, 12)), empty

    def _fit(self, backtests: list[Backtest], frequency: Frequency) -> Tree:
        named, plausible, mean, truth = _sample(backtests, frequency)
        signals = np.stack(list(named.values()), axis=1)
        shape, count = (len(named), len(_PARAMETERS)), max(len(mean), 1)
        penalised = np.array([name != "intercept" for name in named])[:, None]

        prior = np.array([[_PRIOR_DISPERSION.get(name, 0), 0] for name in named])

        def likelihood(predictors: Floats) -> Floats:
            return counts.log_probability(truth, mean, *self._shape(predictors, plausible))

        def loss(flat: Floats) -> tuple[float, Floats]:
            predictors = signals @ flat.reshape(shape)
            shrunk = (flat.reshape(shape) - prior) * penalised
            here = likelihood(predictors)
            slopes = np.stack([likelihood(predictors + h) - here for h in np.eye(2) * 1e-4], 1)
            value = (shrunk**2).sum() - here.sum()
            return value / count, (2 * shrunk - signals.T @ slopes / 1e-4).ravel() / count

        options = {"maxiter": 60, "ftol": 1e-7}
        optimum = scipy.optimize.minimize(
            loss, prior.ravel(), jac=True, method="L-BFGS-B", options=options
        )
        columns = zip(_PARAMETERS, optimum.x.reshape(shape).T.tolist(), strict=True)
        return {parameter: dict(zip(named, values, strict=True)) for parameter, values in columns}


def _sample(
    backtests: list[Backtest], frequency: Frequency
) -> tuple[dict[str, Floats], Floats, Floats, Floats]:
    """Return the signals, plausible chances, means and sales of cells drawn by their weight."""
    past, mean, truth = (stacked(backtests, name) for name in ("past", "mean", "truth"))
    unit = counting_unit(past)
    past, mean, truth = past / unit, mean / unit, truth / unit
    chance = (~np.isnan(truth) & (mean > _TINY)) * stacked(backtests, "weight")[:, None]
    count = min(_SAMPLE, int(np.count_nonzero(chance)))
    marks = (np.arange(count) + 0.5) / max(count, 1) * chance.sum()
    rows, steps = np.divmod(np.searchsorted(chance.cumsum(), marks), mean.shape[1])
    used, back = np.unique(rows, return_inverse=True)
    past = _comparable(past[used], mean[used])
    signals = _signals(past, mean[used], frequency)
    drawn = {name: values[back, steps] for name, values in signals.items()}
    return (
        drawn,
        _plausible_empty(past, mean[used])[back, steps],
        mean[rows, steps],
        truth[rows, steps],
    )


def _comparable(past: Floats, mean: Floats) -> Floats:
    """Return the past, less the off-season of a node that is forecast to come out of one.

    Its silence since last season says nothing of how it sells in season.
    """
    width = max(past.shape[1] // 26, 1)  # a fortnight
    level = np.fmax.reduce(trailing_mean(mean, width), axis=1, keepdims=True)
    rows = np.flatnonzero(level[:, 0] > _NEW_SEASON * known_mean(past[:, -2 * width :]) + 1)
    backward = trailing_mean(past[rows, ::-1], width)[:, ::-1]
    in_season = _NEW_SEASON * np.fmin(trailing_mean(past[rows], width), backward) > level[rows]
    rows, in_season = (x[in_season.sum(axis=1) >= 2 * width] for x in (rows, in_season))
    result, order = past.copy(), np.argsort(in_season, axis=1, kind="stable")
    result[rows] = np.take_along_axis(np.where(in_season, past[rows], np.nan), order, axis=1)
    return result


def _plausible_empty(past: Floats, mean: Floats) -> Floats:
    """Return the least and the largest chance of an empty shelf: [nodes, horizon, 2].

    The largest is a few times the node's share of zeros. The least applies in a silence that
    cannot be chance: such a node sells nothing or about as before, so a low mean says nothing.
    """
    known, silence = (~np.isnan(past)).sum(axis=1), _silence(past)
    lately = (past[:, -max(past.shape[1] // 52, 1) :] == 0).mean(axis=1)
    most = np.maximum((_MORE_ZEROS * (past == 0).sum(axis=1) + 0.2) / (known + 1), lately)
    before = np.arange(past.shape[1]) < past.shape[1] - silence[:, None]
    rate = known_mean(np.where(before, past, np.nan))[:, None]
    silent = rate * ((past == 0) & ~before).sum(axis=1, keepdims=True) > _MISSED_UNITS
    least = silent * np.clip(1 - divide(mean, rate * _ON_RETURN), 0, 0.999)
    return np.stack([least, np.maximum(least, most[:, None])], axis=-1)


def _silence(past: Floats) -> Ints:
    """Return the periods since the last sale."""
    sold = np.pad(past > 0, ((0, 0), (1, 0)), constant_values=True)
    return np.asarray(np.argmax(sold[:, ::-1], axis=1))


def _signals(past: Floats, mean: Floats, frequency: Frequency) -> dict[str, Floats]:
    """Return the predictors by name, as [nodes, horizon]. All are logs or shares near unit size."""
    week, month, quarter = (past[:, -max(frequency.periods(d), n) :] for d, n in _SPANS)
    weekly, monthly, yearly = (known_mean(sales) + _FLOOR for sales in (week, month, past))
    missed = np.log1p(_silence(past) * yearly)
    jump = np.log(known_mean(mean) + _FLOOR) - np.log(monthly)
    size, lead = np.log(mean + _FLOOR), np.log(np.arange(1, mean.shape[1] + 1) / mean.shape[1]) + 1
    usual = np.nan_to_num(row_quantiles(quarter, [0.5]))
    of_forecast = {
        "intercept": np.ones(1),
        "log mean": size / 2,
        "log mean squared": size**2 / 10,
        "log lead": lead,
        "log lead x missed sales": lead * missed[:, None],
        "rise over the usual": np.clip(size - np.log(usual + 1), 0, 2),  # as in a promotion
    }
    of_node = {
        "dispersion in quarter": _dispersion(quarter),
        "dispersion in year": _dispersion(past),
        "missed sales": missed,
        "first missed sales": np.minimum(missed, 1.5),
        "drift": _drift(past, frequency),
        "extra zeros in quarter": _extra_zeros(quarter),
        "extra zeros in year": _extra_zeros(past),
        "size of last week's change": np.abs(np.log(weekly / monthly)),
        "unknown in quarter": np.isnan(quarter).mean(axis=1),
        "forecast change": jump,
        "size of forecast change": np.abs(jump),
    }
    columns = of_forecast | {name: values[:, None] for name, values in of_node.items()}
    return {name: np.broadcast_to(values, mean.shape) for name, values in columns.items()}


def _dispersion(sales: Floats) -> Floats:
    """Return the log squared variation beyond Poisson's, from changes, which ignore drift."""
    level = known_mean(sales) + _FLOOR
    excess = known_mean(np.diff(sales, axis=1) ** 2) / 2 - level
    return np.asarray(np.log(np.maximum(excess, 0) / level**2 + 0.1 / (level + 1) + 1e-4) / 2)


def _drift(sales: Floats, frequency: Frequency) -> Floats:
    """Return how much the level has moved from one fortnight to the next."""
    width = max(frequency.periods(14), 2)
    blocks = sales[:, sales.shape[1] % width :].reshape(len(sales), sales.shape[1] // width, width)
    moves = np.abs(np.diff(known_mean(blocks, 2, np.nan), axis=1))
    return np.asarray(np.log(divide(known_mean(moves), known_mean(sales) + _FLOOR) + 0.02) + 1)


def _extra_zeros(sales: Floats) -> Floats:
    """Return the share of zeros beyond what Poisson sales of the same mean would have."""
    zeros = known_mean(np.where(np.isnan(sales), np.nan, sales == 0))
    return 2 * np.sqrt(np.maximum(zeros - np.exp(-known_mean(sales)), 0))

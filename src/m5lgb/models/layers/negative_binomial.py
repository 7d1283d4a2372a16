"""Negative binomial quantiles, with a dispersion and a chance of stock-out learned from errors."""

from typing import Literal

import numpy as np
from scipy import optimize, special

from m5lgb.data.arrays import Floats, chunks, divide, known_mean
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.models.layers import counts
from m5lgb.models.layers.base import Backtest, ErrorLayer, recent_sales, stacked, whole_numbers

_SAMPLE = 60_000  # errors per level; the few coefficients need no more
_TINY = 1e-3


class NegativeBinomial(ErrorLayer):
    """Per level, two small regressions on the forecast and the node's last year.

    One gives the variance beyond Poisson's. The other, with `stockouts`, the chance of a zero
    whatever the demand. Both are fitted by weighted maximum likelihood; the mean is untouched.
    """

    kind: Literal["negative_binomial"] = "negative_binomial"
    stockouts: bool = True

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        return {str(n): self._fit(tests, history.frequency).tolist() for n, tests in errors.items()}

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        past = recent_sales(history, level, history.frequency.year)
        coefficients = np.array(state["errors"][str(level)])
        result = np.empty((*mean.shape, len(self.quantiles)), np.float32)
        unit = _unit(past)
        past, mean = past / unit, mean / unit
        for rows in chunks(len(mean)):
            linear = _signals(past[rows], mean[rows], history.frequency) @ coefficients
            result[rows] = counts.quantiles(mean[rows], *self._shape(linear), self.quantiles)
        return result * unit[..., None]

    def _shape(self, linear: Floats) -> tuple[Floats, Floats]:
        """The distribution's size and its chance of an empty shelf."""
        empty = 0.98 * special.expit(linear[..., 1] - 4) * self.stockouts
        return np.exp(np.clip(1 - linear[..., 0], -4, 12)), empty

    def _fit(self, backtests: list[Backtest], frequency: Frequency) -> Floats:
        signals, mean, truth = _sample(backtests, frequency)
        shape, count = (signals.shape[1], 2), max(len(mean), 1)

        def likelihood(linear: Floats) -> Floats:
            return counts.log_probability(truth, mean, *self._shape(linear))

        def loss(flat: Floats) -> tuple[float, Floats]:
            linear = signals @ flat.reshape(shape)
            here = likelihood(linear)
            slopes = np.stack([likelihood(linear + step) - here for step in np.eye(2) * 1e-4], 1)
            penalised = flat.reshape(shape) * (np.arange(shape[0]) > 0)[:, None]
            value = (penalised**2).sum() - here.sum()
            return value / count, (2 * penalised - signals.T @ slopes / 1e-4).ravel() / count

        options = {"maxiter": 60, "ftol": 1e-7}
        start = np.zeros(shape).ravel()
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
        return np.asarray(found.x.reshape(shape))


def _unit(past: Floats) -> Floats:
    """What is counted: 1, or for sales by weight or volume a small part of the usual sale."""
    if whole_numbers(past):
        return np.ones((len(past), 1), np.float32)
    return known_mean(np.where(past > 0, past, np.nan), 1, 200)[:, None] / 200


def _sample(backtests: list[Backtest], frequency: Frequency) -> tuple[Floats, Floats, Floats]:
    """Signals, means and sales of errors drawn in proportion to their weight."""
    past, mean, truth = (stacked(backtests, name) for name in ("past", "mean", "truth"))
    unit = _unit(past)
    past, mean, truth = past / unit, mean / unit, truth / unit
    chance = (~np.isnan(truth) & (mean > _TINY)) * stacked(backtests, "weight")[:, None]
    count = min(_SAMPLE, int(np.count_nonzero(chance)))
    marks = (np.arange(count) + 0.5) / max(count, 1) * chance.sum()
    rows, steps = np.divmod(np.searchsorted(chance.cumsum(), marks), mean.shape[1])
    used, back = np.unique(rows, return_inverse=True)
    signals = _signals(past[used], mean[used], frequency)[back, steps]
    return signals, mean[rows, steps], truth[rows, steps]


def _signals(past: Floats, mean: Floats, frequency: Frequency) -> Floats:
    """[nodes, horizon, signals]. All are logs or shares, of about unit size."""
    week, month, quarter = (past[:, -max(frequency.periods(d), n) :] for d, n in _SPANS)
    levels = [known_mean(part) + 0.05 for part in (week, month, quarter, past)]
    silence = np.argmax(np.pad(past > 0, ((0, 0), (1, 0)), constant_values=True)[:, ::-1], axis=1)
    missed = np.log1p(silence * levels[3])
    own = [_dispersion(quarter), _dispersion(past), missed, np.minimum(missed, 1.5)]
    own += [_drift(past, frequency), _extra_zeros(quarter), _extra_zeros(past)]
    own += [np.abs(np.log(levels[0] / levels[1])), np.isnan(quarter).mean(axis=1)]
    size, lead = np.log(mean + 0.05), np.log(np.arange(1, mean.shape[1] + 1) / mean.shape[1]) + 1
    jump = np.log(known_mean(mean) + 0.05) - np.log(levels[1])
    own += [jump, np.abs(jump)]
    columns = [
        1.0,
        size / 2,
        size**2 / 10,
        lead,
        lead * missed[:, None],
        *(c[:, None] for c in own),
    ]
    return np.stack([np.broadcast_to(column, mean.shape) for column in columns], axis=2)


_SPANS = ((7, 2), (28, 4), (91, 8))  # days, and the fewest periods


def _dispersion(sales: Floats) -> Floats:
    """The log of the squared variation beyond Poisson's, from changes, which ignore drift."""
    level = known_mean(sales) + 0.05
    excess = known_mean(np.diff(sales, axis=1) ** 2) / 2 - level
    return np.asarray(np.log(np.maximum(excess, 0) / level**2 + 0.1 / (level + 1) + 1e-4) / 2)


def _drift(sales: Floats, frequency: Frequency) -> Floats:
    """How much the level has moved from one fortnight to the next."""
    width = max(frequency.periods(14), 2)
    blocks = sales[:, sales.shape[1] % width :].reshape(len(sales), sales.shape[1] // width, width)
    moves = np.abs(np.diff(known_mean(blocks, 2, np.nan), axis=1))
    return np.asarray(np.log(divide(known_mean(moves), known_mean(sales) + 0.05) + 0.02) + 1)


def _extra_zeros(sales: Floats) -> Floats:
    """The share of zeros beyond what Poisson sales of the same mean would have."""
    zeros = known_mean(np.where(np.isnan(sales), np.nan, sales == 0))
    return 2 * np.sqrt(np.maximum(zeros - np.exp(-known_mean(sales)), 0))

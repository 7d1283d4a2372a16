"""A heavy-tailed spread around the forecast, with a width for each node. It suits large sums."""

from typing import Literal

import numpy as np
import polars as pl
from pydantic import NonNegativeFloat, PositiveFloat

from m5lgb.data.arrays import Floats, divide, known_mean, row_quantiles
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.steps.intervals.base import Backtest, ErrorLayer, node_labels
from m5lgb.steps.laws import t_scores

_RUINED = 3  # times the median backtest's error; one that a shutdown ruined must not set the width
_WILD_ERROR = 0.5  # on the scale of roots: sales at a quarter of the forecast, or over twice it
_UNKNOWN_WIDTH = 0.2  # for a level none of whose nodes could be backtested


class StudentT(ErrorLayer):
    """Errors on the scale of square roots, which steadies their variance, follow a t law:

        sqrt(sales) = sqrt(forecast) + sqrt(level) x width x growth[lead] x t

    A node's width is its mean absolute error in the backtests, the later ones weighing more.
    It grows along the horizon as the errors of all nodes together did.
    """

    kind: Literal["student_t"] = "student_t"
    degrees: PositiveFloat = 5.0  # of freedom of the t distribution; fewer give heavier tails
    width: PositiveFloat = 1.0  # multiplies the backtests' widths; a stand-in's may be too large
    least_mean: NonNegativeFloat = 0.0  # nodes that sell less a period keep the base's quantiles
    half_life: PositiveFloat = 6.0  # the age, in backtests, at which errors have half the weight
    pooling: NonNegativeFloat = 0.0  # the weight of the level's mean width against a node's own

    def why_not_shardable(self) -> str | None:
        return (
            None if self.learns_from_groups else "its student_t needs levels=groups and errors_from"
        )

    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        sizes = {
            level: np.abs([_errors(test) for test in tests]) for level, tests in errors.items()
        }
        widths = {level: self._widths(size) for level, size in sizes.items()}
        relative = [divide(sizes[n], widths[n][:, None], np.nan) for n in sizes]
        by_step = [known_mean(x.reshape(-1, history.horizon), 0, 1.0) for x in relative]
        return {
            "growth": _smoothed(np.mean(by_step or [np.ones(history.horizon)], axis=0)).tolist(),
            "widths": {
                str(level): node_labels(history, level).with_columns(width=pl.Series(width))
                for level, width in widths.items()
            },
        }

    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        known = state["errors"]["widths"][str(level)]
        matched = node_labels(history, level).join(known, "node", "left", maintain_order="left")
        widths = matched["width"].fill_null(known["width"].max()).to_numpy()
        steps = t_scores(max(self.degrees, 1.1), self.quantiles) * self.width
        scale = widths[:, None] * np.array(state["errors"]["growth"]) * _root_level(mean)
        roots = np.sqrt(mean)[..., None] + scale[..., None] * steps
        sparse = mean.mean(axis=1) < self.least_mean
        return np.where(sparse[:, None, None], np.nan, np.maximum(roots, 0) ** 2)

    def _widths(self, sizes: Floats) -> Floats:
        """Return each node's width from errors as [backtests, nodes, horizon], newest first."""
        each = known_mean(sizes, 2)
        usual = np.nan_to_num(row_quantiles(np.where(each > 0, each, np.nan).T, [0.5])[:, 0])
        sizes = sizes * np.minimum(divide(_RUINED * usual, each, 1), 1)[..., None]
        weights = 0.5 ** (np.arange(len(sizes)) / self.half_life)[:, None, None] * ~np.isnan(sizes)
        measured = divide(np.nansum(sizes * weights, axis=(0, 2)), weights.sum(axis=(0, 2)), np.nan)
        usual = known_mean(measured, 0, _UNKNOWN_WIDTH)
        return np.asarray(
            (np.where(np.isnan(measured), usual, measured) + self.pooling * usual)
            / (1 + self.pooling)
        )


def _root_level(mean: Floats) -> Floats:
    return np.asarray(np.sqrt(mean.mean(axis=1, keepdims=True)))


def _errors(test: Backtest) -> Floats:
    error = divide(np.sqrt(test.truth) - np.sqrt(test.mean), _root_level(test.mean), np.nan)
    # Closed days say nothing.
    return np.where(test.mean > 0, error.clip(-_WILD_ERROR, _WILD_ERROR), np.nan)


def _smoothed(by_step: Floats) -> Floats:
    """Return a smooth curve through the steps' errors: linear in the root of the lead."""
    if len(by_step) < 3:
        return np.ones(len(by_step))
    lead = np.sqrt(np.arange(1, len(by_step) + 1))
    return np.asarray(np.clip(np.polyval(np.polyfit(lead, by_step, 1), lead), 0.5, 2))

"""What quantile layers share: a point forecaster underneath, and its errors before the origin."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from pydantic import Field, PositiveInt

from m5lgb.data.aggregate import node_sales
from m5lgb.data.arrays import Floats, Ints, divide, known_mean
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.steps.base import Combiner, Forecasts, Input, Member, Probabilities, Replay
from m5lgb.steps.forecast import M5_QUANTILES, Forecast
from m5lgb.steps.prepare.sums import Sums

_EVEN_WEIGHT = 0.02  # spread over a level's nodes, so that those with no revenue count a little
_PARTS_OF_A_SALE = 200  # for sales by weight: enough that the counts are nearly continuous


@dataclass(frozen=True, eq=False)
class Backtest:
    """One level's forecasts from an earlier origin. Arrays are [nodes, periods]."""

    past: Floats  # the last year before that origin, NaN before the first sale
    mean: Floats
    truth: Floats
    weight: Floats  # [nodes]: the share of revenue, and a little for all
    scale: Floats  # [nodes]: the mean absolute change; 0 for a node that has none


def recent_sales(history: Panel, level: int, periods: int) -> Floats:
    """Return a level's last `periods` of sales, NaN before the first sale and when closed."""
    tail = history.tail(periods + 1)
    bottom = level == len(history.levels)
    sales = tail.sales.copy() if bottom else node_sales(tail, [level])
    start = np.full(len(sales), history.periods)
    np.minimum.at(start, history.hierarchy.groups(level), history.starts)
    sales[np.arange(history.periods - tail.periods, history.periods) < start[:, None]] = np.nan
    if tail.closed is not None:
        sales[:, (tail.closed.dense(0, tail.periods) > 0).all(axis=0)] = np.nan
    return _last(sales, periods)


def _last(sales: Floats, periods: int) -> Floats:
    """Return exactly `periods` columns, so that backtests of different ages stack."""
    missing = max(periods - sales.shape[1], 0)
    return np.pad(sales[:, -periods:], ((0, 0), (missing, 0)), constant_values=np.nan)


def node_labels(history: Panel, level: int) -> pl.DataFrame:
    """Return a column `node`, by which a level's stored nodes are found in newer data."""
    nodes = history.hierarchy.nodes[history.hierarchy.span(level)]
    return nodes.select(node=pl.struct(nodes.columns).struct.json_encode())


def whole_numbers(sales: Floats) -> bool:
    """Return whether sales are counts, allowing for the odd half loaf."""
    return are_mostly_whole(fractional_and_sold(sales))


def fractional_and_sold(sales: Floats) -> np.ndarray:
    """Return how many values are fractions, and how many are above zero."""
    return np.array([np.count_nonzero(sales > np.floor(sales)), np.count_nonzero(sales > 0)])


def are_mostly_whole(counts: np.ndarray) -> bool:
    fractional, sold = counts
    return bool(fractional <= 0.02 * sold)


def counting_unit(past: Floats) -> Floats:
    """Return 1, or for sales by weight or volume a small part of the usual sale."""
    if whole_numbers(past):
        return np.ones((len(past), 1), np.float32)
    return (
        known_mean(np.where(past > 0, past, np.nan), 1, _PARTS_OF_A_SALE)[:, None]
        / _PARTS_OF_A_SALE
    )


class Layer(Combiner):
    """Gives the nodes of `levels` quantiles around the means of `base`.

    Other levels keep the base's own quantiles, so layers can be stacked.
    """

    base: Member  # the forecaster that gives the means
    # The probabilities whose quantiles are forecast.
    quantiles: Probabilities = Field(M5_QUANTILES, min_length=1)
    levels: LevelChoice = "all"  # the levels that get their quantiles from this step

    @abstractmethod
    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        """Return one level's quantiles: [nodes, horizon, quantiles]. NaN keeps the base's."""

    def input_steps(self) -> dict[str, Input]:
        return {"base": Input(self.base)}

    def keeps_mean_of(self) -> str:
        return "base"

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        base, complete = forecasts["base"], history.choose_levels(history.complete_levels)
        levels = [level for level in self._levels(history) if level in complete]
        if base.quantiles is not None and base.probabilities == self.quantiles:
            quantiles = base.quantiles.copy()
        else:
            quantiles = np.repeat(base.mean[..., None].astype(np.float32), len(self.quantiles), 2)
        for level in levels:
            span = history.hierarchy.span(level)
            of_level = self.spread(state, history, level, base.mean[span])
            np.copyto(quantiles[span], of_level, "same_kind", where=~np.isnan(of_level))
        return base.with_quantiles(quantiles, self.quantiles)

    def _levels(self, history: Panel) -> tuple[int, ...]:
        return history.choose_levels(self.levels)


class ErrorLayer(Layer):
    """Learns from backtests inside its own history, so it never sees past its origin.

    `errors_from` names a cheaper stand-in, which forecasts the layer's levels directly.
    """

    traits = Layer.traits.but(learns_from_sample=False)
    backtests: PositiveInt = 2  # how many earlier origins supply the errors
    # A cheaper forecaster of the same levels, whose errors stand in for the base's.
    errors_from: Member | None = None

    @abstractmethod
    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        """Return what to remember of each level's backtests."""

    def input_steps(self) -> dict[str, Input]:
        if self.errors_from is None:
            return super().input_steps()
        stand_in = Input(self.errors_from, Sums(levels=self.levels), replayed_only=True)
        return super().input_steps() | {"errors_from": stand_in}

    @property
    def learns_from_groups(self) -> bool:
        return self.errors_from is not None and self.levels == "groups"

    def learn(self, history: Panel, replay: Replay) -> Tree:
        errors: dict[int, list[Backtest]] = {level: [] for level in self._levels(history)}
        for level, backtest in self._backtests(history, replay) if errors else ():
            errors[level].append(backtest)
        return {"errors": self.calibrate(history, errors)}

    def _backtests(self, history: Panel, replay: Replay) -> Iterator[tuple[int, Backtest]]:
        levels, role = self._levels(history), "errors_from" if self.errors_from else "base"
        of_all = bool(self.errors_from) or not self.traits.learns_from_sample
        replayed, windows = replay([role], self.backtests, of_all_series=of_all)
        history = history if self.errors_from else replayed
        scale, hierarchy = scales_and_weights(history), history.hierarchy
        nodes = hierarchy.positions(levels if self.errors_from else hierarchy.numbers)
        for window, forecasts in windows:
            mean = forecasts[role].mean
            truth = window.truth(mean)
            for level in levels:
                span = hierarchy.span(level)
                rows = np.searchsorted(nodes, np.arange(span.start, span.stop))
                past = self._past(window.history, level, rows)
                weight = scale.weights[span] + _EVEN_WEIGHT / len(rows)
                yield level, Backtest(past, mean[rows], truth[rows], weight, scale.absolute[span])

    def _past(self, history: Panel, level: int, rows: Ints) -> Floats:
        year = history.frequency.year
        if self.errors_from is None:
            return recent_sales(history, level, year)
        return _last(history.demand(rows), year)


def weighted_quantiles(values: Floats, weights: Floats, probabilities: tuple[float, ...]) -> Floats:
    """Return quantiles of the finite values that have weight; NaN if there are none."""
    keep = np.isfinite(values) & (weights > 0)
    if not keep.any():
        return np.full(len(probabilities), np.nan)
    quantiles = np.quantile(
        values[keep], probabilities, weights=weights[keep], method="inverted_cdf"
    )
    return np.asarray(quantiles)


def stacked(backtests: list[Backtest], name: str) -> Floats:
    """Return one array of all the backtests, a row for each node of each."""
    return np.concatenate([getattr(backtest, name) for backtest in backtests])


def loss_weights(backtests: list[Backtest]) -> Floats:
    """Return what a unit of pinball loss costs in WSPL: [rows, 1]."""
    return divide(stacked(backtests, "weight"), stacked(backtests, "scale"))[:, None]

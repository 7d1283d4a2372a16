"""What quantile layers share: a point forecaster underneath, and its errors before the origin."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from pydantic import Field, PositiveInt

from m5lgb.data.aggregate import at_levels, node_sales
from m5lgb.data.arrays import Floats, Ints, divide, known_mean
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.data.whole import summable
from m5lgb.data.window import Window, backtest_windows
from m5lgb.engines.local import side_by_side
from m5lgb.engines.work import Work
from m5lgb.models.base import Forecaster, Member, Part, Probabilities
from m5lgb.models.forecast import M5_QUANTILES, Forecast

_EVEN_WEIGHT = 0.02  # spread over a level's nodes, so that those with no revenue count a little
_FEW_SERIES = 256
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
    """A level's last `periods` of sales, NaN before each node's first sale and when closed."""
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
    """Exactly `periods` columns, so that backtests of different ages stack."""
    missing = max(periods - sales.shape[1], 0)
    return np.pad(sales[:, -periods:], ((0, 0), (missing, 0)), constant_values=np.nan)


def node_labels(history: Panel, level: int) -> pl.DataFrame:
    """A column `node`, by which what was stored of a level's nodes is found in newer data."""
    nodes = history.hierarchy.nodes[history.hierarchy.span(level)]
    return nodes.select(node=pl.struct(nodes.columns).struct.json_encode())


def whole_numbers(sales: Floats) -> bool:
    """Whether sales are counts, allowing for the odd half loaf."""
    return bool(np.count_nonzero(sales % 1 > 0) <= 0.02 * np.count_nonzero(sales > 0))


def counting_unit(past: Floats) -> Floats:
    """What is counted: 1, or for sales by weight or volume a small part of the usual sale."""
    if whole_numbers(past):
        return np.ones((len(past), 1), np.float32)
    return (
        known_mean(np.where(past > 0, past, np.nan), 1, _PARTS_OF_A_SALE)[:, None]
        / _PARTS_OF_A_SALE
    )


class Layer(Forecaster):
    """Gives the nodes of `levels` quantiles around the means of `base`.

    Other levels keep the base's own quantiles, so layers can be stacked.
    """

    base: Member
    quantiles: Probabilities = Field(M5_QUANTILES, min_length=1)
    levels: LevelChoice = "all"

    @abstractmethod
    def spread(self, state: Tree, history: Panel, level: int, mean: Floats) -> Floats:
        """One level's quantiles: [nodes, horizon, quantiles]. NaN keeps the base's."""

    def learn(self, history: Panel, work: Work) -> Tree:
        return {"base": self.base.fit(history, work).state}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        base = self.base.predict(state["base"], history, work)
        # The groups of a shard are only parts of the chain's.
        within = history.choose_levels("items" if history.whole else "all")
        return self.around(state, history, base, within)

    def around(
        self, state: Tree, history: Panel, base: Forecast, within: Iterable[int]
    ) -> Forecast:
        """`base`, with new quantiles for those of the layer's levels that lie `within`."""
        levels = sorted(set(self._levels(history)).intersection(within))
        if base.quantiles is not None and base.probabilities == self.quantiles:
            quantiles = base.quantiles.copy()
        else:
            quantiles = np.repeat(base.mean[..., None].astype(np.float32), len(self.quantiles), 2)
        for level in levels:
            span = history.hierarchy.span(level)
            own = self.spread(state, history, level, base.mean[span])
            np.copyto(quantiles[span], own, "same_kind", where=~np.isnan(own))
        return base.with_quantiles(quantiles, self.quantiles)

    def learned(self, state: Tree) -> list[Part]:
        return [Part("base", self.base, state["base"])]

    def _levels(self, history: Panel) -> tuple[int, ...]:
        return history.choose_levels(self.levels)


class ErrorLayer(Layer):
    """Learns from backtests inside its own history, so it never sees past its origin.

    Each backtest refits the base; in a run, folds and backtests at one origin share that fit.
    `refit: false` replays the final model instead, which is quick and a little optimistic.
    `errors_from` names a cheaper stand-in, which forecasts the layer's levels directly.
    """

    backtests: PositiveInt = 2
    refit: bool = True
    errors_from: Member | None = None

    @abstractmethod
    def calibrate(self, history: Panel, errors: dict[int, list[Backtest]]) -> Tree:
        """What to remember of each level's backtests."""

    def learn(self, history: Panel, work: Work) -> Tree:
        state, levels = super().learn(history, work), self._levels(history)
        if self.errors_from is not None and self.levels == "groups":
            history = summable(history)
        errors: dict[int, list[Backtest]] = {level: [] for level in levels}
        if levels:
            for level, backtest in self._backtests(state["base"], self._replayed(history), work):
                errors[level].append(backtest)
        return state | {"errors": self.calibrate(history, errors)}

    def _replayed(self, history: Panel) -> Panel:
        """The series to backtest."""
        return history

    def _backtests(self, state: Tree, history: Panel, work: Work) -> Iterator[tuple[int, Backtest]]:
        levels, scale, hierarchy = (
            self._levels(history),
            scales_and_weights(history),
            history.hierarchy,
        )
        model, panel, nodes = self.base, history, hierarchy.positions(hierarchy.numbers)
        if self.errors_from is not None:
            model, panel = self.errors_from, at_levels(history, levels)
            nodes = hierarchy.positions(levels)
            state = {} if self.refit else model.fit(panel, work).state

        def replay(window: Window) -> Floats:
            learned = model.fit(window.history, work).state if self.refit else state
            return model.predict(learned, window.history, work).mean

        few = model.light and len(panel) <= _FEW_SERIES
        windows = backtest_windows(panel, self.backtests)
        for window, mean in (side_by_side if few else map)(lambda w: (w, replay(w)), windows):
            truth = window.truth(mean)
            for level in levels:
                span = hierarchy.span(level)
                own = np.searchsorted(nodes, np.arange(span.start, span.stop))
                past = self._past(window.history, level, own)
                weight = scale.weights[span] + _EVEN_WEIGHT / len(own)
                yield level, Backtest(past, mean[own], truth[own], weight, scale.absolute[span])

    def _past(self, history: Panel, level: int, own: Ints) -> Floats:
        year = history.frequency.year
        if self.errors_from is None:
            return recent_sales(history, level, year)
        return _last(history.demand(own), year)


def weighted_quantiles(values: Floats, weights: Floats, probabilities: tuple[float, ...]) -> Floats:
    """Quantiles of the finite values that have weight; NaN if there are none."""
    keep = np.isfinite(values) & (weights > 0)
    if not keep.any():
        return np.full(len(probabilities), np.nan)
    quantiles = np.quantile(
        values[keep], probabilities, weights=weights[keep], method="inverted_cdf"
    )
    return np.asarray(quantiles)


def stacked(backtests: list[Backtest], name: str) -> Floats:
    """One array of all the backtests, a row for each node of each."""
    return np.concatenate([getattr(backtest, name) for backtest in backtests])


def loss_weights(backtests: list[Backtest]) -> Floats:
    """What a unit of pinball loss costs in WSPL: [rows, 1]."""
    return divide(stacked(backtests, "weight"), stacked(backtests, "scale"))[:, None]

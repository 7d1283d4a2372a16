"""What a forecast leaves to its what-ifs, which have the same past and another future."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from m5lgb.data.arrays import Ints
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel
from m5lgb.data.shards import item_keys
from m5lgb.data.storage import Tree
from m5lgb.models.forecast import Forecast


@dataclass(frozen=True, eq=False)
class Planned:
    """A learner's forecast of the series, and a hash of each one's future as the learner saw it."""

    forecast: Forecast
    futures: Ints

    @classmethod
    def of(cls, forecast: Forecast, history: Panel) -> Self:
        return cls(forecast.of_nodes(np.arange(-len(history), 0)), _futures(history))

    def outdated(self, history: Panel) -> Ints:
        """The series of every item that has another future anywhere."""
        items = group_index(history.series, item_keys(history))
        return np.flatnonzero(np.isin(items, items[_futures(history) != self.futures]))

    def renewed(self, history: Panel, rows: Ints, fresh: Forecast | None) -> Forecast:
        """With the `fresh` forecast of those rows."""
        old, mean = self.forecast, self.forecast.mean.copy()
        if fresh:
            mean[rows] = fresh.mean[-len(rows) :]
        forecast = Forecast.from_bottom(history.hierarchy, mean)
        if old.quantiles is None:
            return forecast
        quantiles = old.quantiles.copy()
        if fresh and fresh.quantiles is not None:
            quantiles[rows] = fresh.quantiles[-len(rows) :]
        return forecast.with_quantiles(history.hierarchy.aggregate(quantiles), old.probabilities)


@dataclass(frozen=True, eq=False)
class Plan:
    """Both are by the name of their step."""

    patterns: Mapping[str, Sequence[Grid]] = field(default_factory=dict)
    learners: Mapping[str, Planned] = field(default_factory=dict)

    def to_tree(self) -> Tree:
        return {
            "patterns": {name: list(map(vars, grids)) for name, grids in self.patterns.items()},
            "learners": {n: [vars(p.forecast), p.futures] for n, p in self.learners.items()},
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(
            {name: [Grid(**one) for one in grids] for name, grids in tree["patterns"].items()},
            {
                n: Planned(Forecast(**one), futures)
                for n, (one, futures) in tree["learners"].items()
            },
        )


def _futures(history: Panel) -> Ints:
    """The calendar's factors count, since they carry the offers of a series' neighbours."""
    grids = [history.prices, history.closed, *history.known.values()]
    columns = [grid.dense(history.periods) for grid in grids if grid]
    if history.factors:
        columns.append(history.factors.of(slice(None), slice(history.periods, None)))
    values = np.hstack([np.empty((len(history), 0)), *columns], dtype=np.float32).view(np.uint32)
    odd = np.random.default_rng(0).integers(2**62, size=values.shape[1]) * 2 + 1
    return np.asarray(values @ odd)

"""What the benchmarks share: each looks at one series at a time, from its first sale on."""

import logging
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import Floats, chunks, from_first_sale, known_mean, row_quantiles
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.local import Task
from m5lgb.execution.work import Work
from m5lgb.steps.base import Learner, Probabilities
from m5lgb.steps.forecast import M5_QUANTILES, Forecast

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Batch:
    """Some series' sales, NaN before the first. Unknown values hold the series' usual sales."""

    sales: Floats
    horizon: int
    season: int

    def each(self) -> Iterable[Floats]:
        return (row[~np.isnan(row)].astype(np.float64) for row in self.sales)

    def flat(self, values: Floats) -> Floats:
        """Return one value for each series (and quantile), repeated over the horizon."""
        return np.repeat(values[:, None], self.horizon, axis=1)


@dataclass(frozen=True, eq=False)
class _Task:
    method: Callable[[Batch], Tree]
    batch: Batch

    def __call__(self, threads: int) -> Tree:
        return self.method(self.batch)


class SeriesMethod(Learner):
    """Runs `compute` on batches of series. NaN in its result marks a failure on that series."""

    # For slow methods: core-seconds on one of M5's series, by scripts/benchmarks/all_benchmarks.py.
    seconds_per_series: ClassVar[float] = 0.0
    fallback: ClassVar[str] = "their mean"

    @abstractmethod
    def compute(self, batch: Batch) -> Tree:
        """Return arrays by name, each with a row for every series."""

    def _run(self, history: Panel, work: Work) -> Tree:
        spans = list(chunks(len(history), 32 if self.seconds_per_series else 2048))
        length = 0.25 + 0.75 * history.periods / 1900  # a short series still has the set-up to pay
        if (hours := self.seconds_per_series * length * len(history) / 3600) > 0.25:
            log.warning(
                "%s fits each of %s series on its own: about %.1f core-hours an origin. "
                "data.only= takes a part of the data; engine=dask uses every core, or a cluster.",
                *(self.kind, f"{len(history):,}", hours),
            )

        def task(index: int) -> Task:
            sales = from_first_sale(history.filled(spans[index]))
            return _Task(
                self._with_fallback, Batch(sales, history.horizon, history.frequency.season)
            )

        # Tasks mute their libraries' convergence warnings, but threads share one list of filters:
        # the first task to end would unmute the others, and the last would leave it changed.
        with warnings.catch_warnings(action="ignore" if self.seconds_per_series else None):
            parts = work.map(self.kind, (self.plain(), history.fingerprint), len(spans), task)
        result = {name: np.concatenate([computed[name] for computed in parts]) for name in parts[0]}
        if failed := int(result["failed"].sum()):
            log.info("%s could not fit %d series; they get %s.", self.kind, failed, self.fallback)
        return result

    def _with_fallback(self, batch: Batch) -> Tree:
        sold = ~np.isnan(batch.sales[:, -1])
        with np.errstate(invalid="ignore", divide="ignore"):  # short series give NaN, handled here
            result = {name: np.array(values, float) for name, values in self.compute(batch).items()}
        broken = [~np.isfinite(v.reshape(len(sold), -1)).all(axis=1) for v in result.values()]
        failed = np.any(broken, axis=0) & sold
        simpler = self._simpler(Batch(batch.sales[failed], batch.horizon, batch.season))
        for name, values in result.items():
            values[failed], values[~sold] = simpler[name], 0
        return result | {"failed": failed}

    def _simpler(self, batch: Batch) -> Tree:
        return {"mean": batch.flat(known_mean(batch.sales))}


class PointMethod(SeriesMethod):
    """A benchmark that forecasts the series and sums upward."""

    traits = SeriesMethod.traits.but(by_shard=True)

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        return Forecast.from_bottom(history.hierarchy, self._run(history, work)["mean"])


class QuantileMethod(SeriesMethod):
    """A benchmark that forecasts each node's quantiles apart, and sums the series' means."""

    fallback: ClassVar[str] = "their empirical quantiles"
    # The probabilities whose quantiles are forecast.
    quantiles: Probabilities = Field(M5_QUANTILES, min_length=1)

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        upper = history.choose_levels("upper")
        panels = [at_levels(history, upper), history] if upper else [history]
        results = [self._run(panel, work) for panel in panels]
        forecast = Forecast.from_bottom(history.hierarchy, results[-1]["mean"])
        quantiles = np.concatenate([result["quantiles"] for result in results])
        return forecast.with_quantiles(quantiles, self.quantiles)

    def _normal(self, mean: Floats, deviation: Floats) -> Tree:
        quantiles = mean[..., None] + deviation[..., None] * ndtri(self.quantiles)
        return {"mean": mean, "quantiles": quantiles}

    def _simpler(self, batch: Batch) -> Tree:
        quantiles = batch.flat(row_quantiles(batch.sales, self.quantiles))
        return super()._simpler(batch) | {"quantiles": quantiles}

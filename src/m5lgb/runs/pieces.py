"""Writing and scoring a forecast piece by piece: one panel, or each shard and then their sums."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np
import polars as pl

from m5lgb.data import cells, copies
from m5lgb.data.arrays import divide
from m5lgb.data.cells import Totals
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, ShardedPanel, item_levels
from m5lgb.data.storage import Tree
from m5lgb.data.survey import Survey
from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scored
from m5lgb.evaluation.steps import step_totals
from m5lgb.execution.work import Work
from m5lgb.pipeline.outputs import Outputs
from m5lgb.pipeline.surveying import batches
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import SUMS, save_sums, shard_file
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.m5.benchmarks.naive import QuantileSeasonalNaive, SeasonalNaive

# From a shard, its history and a number of threads to its items' forecasts. It must pickle.
OfShard = Callable[[Shard, Panel, int], Outputs]


class Forecasting(Protocol):
    """A recipe, a blend or a planner's changes, at one origin of sharded sales."""

    @property
    def survey(self) -> Survey: ...

    @property
    def shards(self) -> OfShard: ...

    def of_sums(self, added: dict[str, Forecast], final: Forecast) -> Outputs:
        """Return the groups' outputs from each step's and the final forecasts, added by cell."""


def seasonal_naive(history: Panel, like: Forecast) -> Forecast:
    """Return the benchmark beside every result, with the same quantiles as `like`."""
    quantiles = like.probabilities
    model = QuantileSeasonalNaive(quantiles=quantiles) if quantiles else SeasonalNaive()
    return model.forecast({}, history, Work()).when_open(history)


def judged(
    window: Window, outputs: Outputs, numbers: Mapping[int, int], naive: Scored | None = None
) -> Tree:
    """Return a piece's share of the scores. `numbers` maps its levels to the run's."""
    piece: Tree = {"seconds": outputs.seconds, "findings": outputs.findings, "steps": []}
    if window.origin == window.panel.periods:
        return piece | {"elasticities": outputs.elasticities}
    model, every = Scored(window, outputs.final), window.panel.hierarchy.numbers
    naive = naive or Scored(window, seasonal_naive(window.seen, outputs.final).after(window.gap))
    steps = {name: (every, one) for name, one in outputs.of_series.items()} | dict(outputs.of_sums)
    piece["steps"] = step_totals(model, steps, numbers)
    for who, shares in {"model": model.shares(), "naive": naive.shares()}.items():
        piece[who] = {str(number): shares[level - 1] for level, number in numbers.items()}
    return piece


def record_shards(
    run: Run, sales: ShardedPanel, forecasting: Forecasting, table: Path, work: Work
) -> list[Tree]:
    """Write and score a sharded forecast. Return the sums' piece, and then each shard's."""
    survey, tasks = forecasting.survey, batches(sales)
    sums, any_new = survey.sums, bool(survey.totals["new"][0])
    writing = _Writing(forecasting.shards, sums.periods, table.absolute(), sums.series, any_new)
    key = ("finish", str(table.relative_to(run.path)))
    results = work.each("Finishing shards", key, len(tasks), lambda n: partial(writing, tasks[n]))
    pieces, totals, probabilities = _gathered(results)
    copies.refresh(table)  # workers may have written to its bucket
    added = {name: _of_cells(sums, totals, name, given) for name, given in probabilities.items()}
    steps = {name[len("step ") :]: one for name, one in added.items() if name.startswith("step ")}
    outputs = forecasting.of_sums(steps, added["model"])
    final, groups = _with_cells(outputs.final, added["model"], sums), sums.choose_levels("groups")
    numbers = {level: level for level in groups}
    file = shard_file(table, SUMS)
    forecast_table.write_levels(sums, final, numbers, file, any_new, outputs.before_overrides)
    save_sums(run, sums, final, table)
    window, naive = Window(sums, sums.periods), None
    if "naive" in added:
        window = _window(survey, totals, "model")
        benchmark = _with_cells(seasonal_naive(sums, final), added["naive"], sums)
        naive = Scored(_window(survey, totals, "naive"), benchmark)
    piece = judged(window, replace(outputs, final=final), numbers, naive)
    return [piece, *pieces]


def _gathered(results: Iterable[Tree]) -> tuple[list[Tree], Totals, Tree]:
    """Return the pieces, totals and probabilities. Totals are large, so are added as they come."""
    pieces, totals, probabilities = list[Tree](), Totals(), Tree()
    for result in results:
        pieces += result["pieces"]
        totals, probabilities = cells.added([totals, result["totals"]]), result["probabilities"]
    return pieces, totals, probabilities


@dataclass(frozen=True, eq=False)
class _Writing:
    """What a worker does with some shards. It writes their files, and returns only sums."""

    of_shard: OfShard
    origin: int
    table: Path
    cells: pl.DataFrame
    any_new: bool

    def __call__(self, shards: Sequence[Shard], threads: int) -> Tree:
        pieces, totals, probabilities = _gathered(self._write(one, threads) for one in shards)
        return {"pieces": pieces, "totals": totals, "probabilities": probabilities}

    def _write(self, shard: Shard, threads: int) -> Tree:
        panel = shard.load()
        outputs = self.of_shard(shard, panel.cut(self.origin, copy=False), threads)
        window, final = Window(item_levels(panel), self.origin, inner=True), outputs.final
        numbers, file = (
            dict(enumerate(panel.choose_levels("items"), 1)),
            shard_file(self.table, shard.path.name),
        )
        forecast_table.write_levels(
            window.history, final, numbers, file, self.any_new, outputs.before_overrides
        )
        forecasts = {"model": final} | {f"step {n}": one for n, one in outputs.of_series.items()}
        naive = None
        if self.origin < panel.periods:
            forecasts["naive"] = seasonal_naive(window.history, final)
            naive = Scored(window, forecasts["naive"])
        return {
            "pieces": [judged(window, outputs, numbers, naive)],
            "totals": self._totals(window, forecasts),
            "probabilities": {name: one.probabilities for name, one in forecasts.items()},
        }

    def _totals(self, window: Window, forecasts: Mapping[str, Forecast]) -> Totals:
        """Return a shard's forecasts and sales by cell. An unknown sale counts as its forecast."""
        sales, count = window.sales(), len(window.panel)
        values = {"known": np.where(np.isnan(sales), 0.0, 1.0)}
        for name, forecast in forecasts.items():
            values[f"mean of {name}"] = mean = forecast.mean[-count:]
            values[f"truth of {name}"] = np.where(np.isnan(sales), mean, sales)
            if forecast.quantiles is not None:
                values[f"quantiles of {name}"] = forecast.quantiles[-count:].reshape(count, -1)
        matrix = cells.cell_matrix(self.cells, window.panel.series)
        return {name: matrix @ of_series for name, of_series in values.items()}


def _of_cells(sums: Panel, totals: Totals, name: str, probabilities: Sequence[float]) -> Forecast:
    forecast = Forecast.from_bottom(sums.hierarchy, totals[f"mean of {name}"])
    if not probabilities:
        return forecast
    quantiles = totals[f"quantiles of {name}"].reshape(len(sums), sums.horizon, -1)
    return forecast.with_quantiles(sums.hierarchy.aggregate(quantiles), probabilities)


def _with_cells(forecast: Forecast, added: Forecast, sums: Panel) -> Forecast:
    """Return the forecast with the sums of their series' quantiles for the cells."""
    if forecast.quantiles is None or added.quantiles is None:
        return forecast
    quantiles = np.concatenate([forecast.quantiles[: -len(sums)], added.quantiles[-len(sums) :]])
    return replace(forecast, quantiles=quantiles)


def _window(survey: Survey, totals: Totals, name: str) -> Window:
    """Return the cells with what they went on to sell, priced to give their series' revenue."""
    sums, truth = survey.sums, np.where(totals["known"] > 0, totals[f"truth of {name}"], np.nan)
    sales = np.hstack([sums.sales, truth.astype(np.float32)])
    price = divide(survey.totals["revenue"], np.nansum(sums.sales[:, -sums.horizon :], axis=1))
    prices = Grid(price[:, None], np.arange(len(sums)), np.zeros(sales.shape[1], int))
    return Window(replace(sums, sales=sales, prices=prices), sums.periods)

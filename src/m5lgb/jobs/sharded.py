"""Training and forecasting a chain, shard by shard. docs/scaling.md explains the passes.

This process holds only the cells' sums, a sample of the items, and the models.
"""

import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data import cells, storage
from m5lgb.data.arrays import Floats, chunks, divide
from m5lgb.data.cells import Totals
from m5lgb.data.chain import Chain, Shard, concatenated, item_keys
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.whole import Whole
from m5lgb.data.window import Window
from m5lgb.engines.blas import one_blas_thread
from m5lgb.engines.local import Engine, LocalEngine, in_order
from m5lgb.engines.memory import give_back
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import origins
from m5lgb.evaluation.scores import Scored, Scores, fold_scores
from m5lgb.jobs.recording import Recording, seasonal_naive
from m5lgb.jobs.shard_tasks import CLOSURES, Passes, Survey, as_part, briefed, findings
from m5lgb.jobs.training import Listener, TrainJob, begin_stage
from m5lgb.models import sharding
from m5lgb.models.base import Fitted, Forecaster
from m5lgb.models.combine.adjust import Adjust
from m5lgb.models.forecast import Forecast
from m5lgb.models.screening.screen import Findings
from m5lgb.models.screening.summary import closure_findings
from m5lgb.runs import forecast_table
from m5lgb.runs.parts import SUMS, save_sums, shard_file

_SAMPLE_CELLS = 60_000_000  # series x periods that the models learn from: the size of M5
_SHARDS_A_TASK = 3  # their sums travel as one. Fixed, so that every engine adds in one order.
_LAST_SHARDS = 6  # go one to a task, so that the workers finish together


def train(
    job: TrainJob, chain: Chain, recording: Recording, engine: Engine, listener: Listener
) -> None:
    folds, tasks = origins(chain.like, job.cv.folds), job.cache or recording.run.path / "work"
    recording.run.update(reused_tasks=any(tasks.glob("[!.]*")))
    run = _Run.begun(job.model, chain, recording, engine, listener)
    for done, origin in enumerate(folds):
        label = begin_stage(listener, done, len(folds), chain.like.dates[origin - 1].item())
        with recording.timing("backtest"):
            scores = _Origin(run, origin, tasks).backtest()
        recording.add_scores(*scores)
        listener.scored(label, scores[0])
    begin_stage(listener, len(folds), len(folds), chain.like.last_date)
    final = _Origin(run, chain.like.periods, tasks)
    with recording.timing("fit"):
        fitted = Fitted(job.model, final.state)
    with recording.timing("predict"):
        final.forecast()
    recording.conclude(fitted, chain.fingerprint)


def predict(
    fitted: Fitted, chain: Chain, recording: Recording, engine: Engine, listener: Listener
) -> None:
    with recording.timing("predict"):
        run = _Run.begun(fitted.forecaster, chain, recording, engine, listener)
        _Origin(run, chain.like.periods, None, fitted.state).forecast()
    recording.conclude(None, chain.fingerprint)


def require_shardable(chain: Chain) -> None:
    outline, item = chain.outline, item_keys(chain.like)
    if not outline.choose_levels("groups"):
        raise InputError("Shards need a level that sums over items. Add [] to data.levels.")
    within = sum(outline.series[span].n_unique(item) for span in chain.spans)
    if within > outline.series.n_unique(item) or len(cells.cells_of(outline)) == len(outline):
        raise InputError(
            f"Shards must hold whole items, and groups several of them, which {item} does not "
            "give. Name the item's key with +data.roles.item=COLUMN, or set shards=1."
        )


@dataclass(frozen=True, eq=False)
class _Run:
    recipe: Forecaster
    chain: Chain
    recording: Recording
    engine: Engine
    listener: Listener

    @classmethod
    def begun(
        cls,
        recipe: Forecaster,
        chain: Chain,
        recording: Recording,
        engine: Engine,
        listener: Listener,
    ) -> "_Run":
        recipe.require_extras()
        return cls(recipe, recording.run.save_chain(chain), recording, engine, listener)

    @cached_property
    def cells(self) -> pl.DataFrame:
        return cells.cells_of(self.chain.outline)

    @cached_property
    def batches(self) -> list[list[Shard]]:
        shards = self.chain.shards
        most, last = shards[:-_LAST_SHARDS], shards[-_LAST_SHARDS:]
        return [most[span] for span in chunks(len(most), _SHARDS_A_TASK)] + [[s] for s in last]

    def progress(self, label: str, done: int, count: int) -> None:
        """Between tasks is also when most memory has just been freed."""
        give_back()
        self.listener.tasks(label, done, count)

    def sampled_items(self, most_cells: int) -> pl.DataFrame:
        """Spread evenly over the categories and departments."""
        outline = self.chain.outline
        kinds = filter(None, map(outline.find, ("category", "department")))
        order = list(dict.fromkeys([*kinds, *item_keys(outline)]))
        items = outline.series.select(order).unique().sort(order).select(item_keys(outline))
        count = int(np.clip(items.height * most_cells / outline.sales.size, 1, items.height))
        return items[((np.arange(count) + 0.5) * items.height / count).astype(int)]


class _Origin:
    """With a `state`, nothing is learned. Otherwise `tasks` keeps what the fit has done."""

    def __init__(
        self, run: _Run, origin: int, tasks: Path | None, state: Tree | None = None
    ) -> None:
        self.run, self.origin, self._state = run, origin, state
        self.screen, self.model = sharding.apart(run.recipe)
        self.work = Work(LocalEngine(), tasks, run.progress)
        self.is_final = origin == run.chain.like.periods

    @cached_property
    def state(self) -> Tree:
        """Learning it, or trying it on one item, also fills `whole.found` for the workers."""
        sample = self._surveyed()
        give_back()
        if self._state is None:
            with one_blas_thread():
                return self.model.fit(sample, self.work).state
        base = sharding.unadjusted(self.model, self._state)
        base.model.predict(base.state, sample, self.work)
        return self._state

    def forecast(self) -> None:
        results = self._finished()
        self._record(results)
        if self.closures is not None:
            found = pl.concat([table for result in results for table in result["findings"]])
            in_order = found.sort("finding", maintain_order=True)
            of_stores = closure_findings(self.sums, self.closures)
            self.run.recording.note_findings(pl.concat([*of_stores, in_order]))

    def backtest(self) -> tuple[Scores, Scores]:
        """The scores of the recipe and of seasonal naive."""
        results = self._finished()
        own, added = self._record(results), self._added(results, 1)
        naive, count = seasonal_naive(self.sums, own), len(self.sums)
        if naive.quantiles is not None and added.quantiles is not None:
            naive.quantiles[-count:] = added.quantiles[-count:]
        return self._scores(results, 0, own), self._scores(results, 1, naive)

    def _surveyed(self) -> Panel:
        """The sample. Sets `sums`, as they were sold, and `whole`, as the recipe sees them."""
        run, sample = self.run, list[Panel]()
        items = run.sampled_items(_SAMPLE_CELLS if self._state is None else 0)
        survey = Survey(self.origin, run.cells, items, self.screen)

        def shares() -> Iterator[Totals]:
            for done, (share, parts) in enumerate(in_order(run.engine, survey, run.batches), 1):
                run.progress("Summing shards", done, len(run.batches))
                sample.extend(parts)
                yield share

        total = cells.added(shares())
        self.sums = cells.summed(total, run.cells, run.chain.like.cut(self.origin))
        self.revenue, self.any_new = total["revenue"], bool(total["new"][0])
        self._screen_sums(total)
        history = concatenated(sample.pop(0) for _ in range(len(sample)))
        found = findings(history, self.whole, self.screen) if self.screen else None
        return as_part(history, self.whole, found)

    def _screen_sums(self, total: Totals) -> None:
        sums, found = replace(self.sums, sales=self.sums.sales - total["bulk"]), {}
        self.closures: Findings | None = None
        if self.screen:
            self.closures = self.screen.replace(bulk_orders=False).findings(sums)
            found[CLOSURES] = {"stores": self.closures.stores, "closed": self.closures.closed}
            sums = self.closures.applied(sums)
        distinct = {column.name: column.n_unique() for column in self.run.chain.outline.series}
        of_items = list(compress(self.run.chain.like.known, total["differing"]))
        self.whole = Whole(sums, cells.exposure(total), distinct, of_items, sums.fingerprint, found)

    def _finished(self) -> list[Tree]:
        """The results of the last pass, which writes each shard's forecast."""
        run, state = self.run.recording.run, self.state
        key = storage.digest(
            self.run.recipe.plain(), self.run.chain.fingerprint, self.origin, state
        )
        folder = (run.path / "work" / key).absolute()
        storage.save({"state": state, "whole": self.whole.to_tree()}, folder / "briefing")
        passes = Passes(self.run.recipe, self.origin, folder, self._table, self.any_new)
        try:
            if adjust := sharding.adjustment(self.model, state):
                shares = self._each("Forecasting shards", key, passes.unadjusted)
                ratios = self._ratios(adjust.model, adjust.state, cells.added(shares)["mean"])
                passes = replace(passes, ratios=ratios)
            results = self._each("Finishing shards", key, passes.final)
        finally:
            briefed.cache_clear()
        shutil.rmtree(folder)
        return results

    def _each(
        self, label: str, key: str, task: Callable[[Sequence[Shard], int], Tree]
    ) -> list[Tree]:
        run = self.run
        work = Work(run.engine, run.recording.run.path / "work", run.progress)
        return work.map(
            label, (label, key), len(run.batches), lambda n: partial(task, run.batches[n])
        )

    def _ratios(self, adjust: Forecaster, state: Tree, summed: Floats) -> Floats:
        assert isinstance(adjust, Adjust)
        return divide(adjust.moved(state, self.whole.sums, summed, self.work), summed, 1)

    @property
    def _table(self) -> Path:
        return self.run.recording.run.forecast_path(
            None if self.is_final else self.origin
        ).absolute()

    def _added(self, results: list[Tree], which: int) -> Forecast:
        total = cells.added(result["sums"][which] for result in results)
        forecast = Forecast.from_bottom(self.sums.hierarchy, total["mean"])
        if "quantiles" not in total:
            return forecast
        quantiles = self.sums.hierarchy.aggregate(
            total["quantiles"].reshape(*total["mean"].shape, -1)
        )
        return forecast.with_quantiles(quantiles, results[0]["probabilities"])

    def _record(self, results: list[Tree]) -> Forecast:
        """Write the groups' forecast. Its cells' quantiles stay the sums of their series'."""
        added, sums = self._added(results, 0), self.whole.sums
        forecast = sharding.with_group_quantiles(self.model, self.state, sums, added)
        if forecast.quantiles is not None and added.quantiles is not None:
            forecast.quantiles[-len(sums) :] = added.quantiles[-len(sums) :]
            if sums.closed is not None:
                shut = sums.hierarchy.aggregate(1 - sums.closed.dense(sums.periods)) == 0
                forecast.quantiles[shut] = 0
        file, groups = shard_file(self._table, SUMS), sums.choose_levels("groups")
        forecast_table.write_levels(sums, forecast, groups, file, self.any_new)
        save_sums(
            self.run.recording.run, self.sums, forecast, None if self.is_final else self.origin
        )
        return forecast

    def _scores(self, results: list[Tree], which: int, forecast: Forecast) -> Scores:
        """The groups are scored here, and the shards have scored their items."""
        total = cells.added(result["sums"][which] for result in results)
        window = _window(
            self.sums, np.where(total["known"] > 0, total["truth"], np.nan), self.revenue
        )
        shares = [[share] for share in Scored(window, forecast).shares()]
        of_shards = (shard[which] for result in results for shard in result["shares"])
        for level, own in zip(
            self.sums.choose_levels("items"), zip(*of_shards, strict=True), strict=True
        ):
            shares[level - 1] = list(own)
        return fold_scores(self.sums, shares)


def _window(sums: Panel, truth: Floats, revenue: Floats) -> Window:
    """The cells with what they went on to sell, at prices that give their series' revenue."""
    units = np.nansum(sums.sales[:, -sums.horizon :], axis=1)
    sales = np.hstack([sums.sales, truth.astype(np.float32)])
    prices = Grid(
        divide(revenue, units)[:, None], np.arange(len(sums)), np.zeros(sales.shape[1], int)
    )
    return Window(replace(sums, sales=sales, prices=prices), sums.periods)

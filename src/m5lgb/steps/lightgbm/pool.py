"""The tasks of one pool: train its models, and forecast its series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
import polars as pl
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from m5lgb.data.arrays import Floats
from m5lgb.data.storage import Tree, digest
from m5lgb.execution.cores import load_lightgbm
from m5lgb.execution.memory import Memory
from m5lgb.features.base import SERIES, Context, Feature, FeatureSet, in_use
from m5lgb.features.build import Inputs, row_table
from m5lgb.steps.lightgbm.design import Design, TrainingSet, training_set
from m5lgb.steps.lightgbm.feedback import Draws
from m5lgb.steps.lightgbm.learner import Boosting, Trainer
from m5lgb.steps.lightgbm.objectives import Loss
from m5lgb.steps.lightgbm.parameters import monotone_constraints
from m5lgb.steps.lightgbm.sampling import Sampling
from m5lgb.steps.lightgbm.scaling import Scaling

_ROWS_AT_ONCE = 2_000_000


class PoolModel(Boosting):
    """The settings of one pool's models: their strategy, features, rows and scaling."""

    # How the horizon is covered. `direct` is one model with the lead as a feature, `blocks` has a
    # model for each `block` periods, and `recursive` feeds a one-step model its own forecasts.
    strategy: Literal["direct", "blocks", "recursive"] = "direct"
    block: PositiveInt = 7  # with strategy=blocks, the periods ahead that each model covers
    # With strategy=recursive, the paths of drawn sales that are fed back and averaged. 0 feeds back
    # the means, as M5's winners did, which drifts upwards with features of the last few days.
    paths: NonNegativeInt = 8
    features: FeatureSet  # the model's inputs: features by name, of which a null one is left out
    # By feature or family, 1 if the forecast may only rise with it, and -1 if it may only fall.
    monotone: dict[str, Literal[-1, 0, 1]] = {}
    rows: Sampling = Sampling()  # which training rows are drawn
    scaling: Scaling = Scaling()  # how slow and fast sellers are put on one scale, and weighted
    # Draw this share of the rows again, in proportion to their weights, and then weigh all alike.
    # With weights, LightGBM's quantile loss sorts every leaf, which more than doubles its time.
    resample: PositiveFloat | None = None

    @property
    def used_features(self) -> list[Feature]:
        return in_use(self.features)

    def constrained(self, design: Design, inputs: Inputs) -> Self:
        """Return the settings with `monotone` as LightGBM's list, which goes by position."""
        if not self.monotone:
            return self
        context = inputs.context(slice(1))
        families = {n: [c.name for c in f.columns(context)] for n, f in self.features.items() if f}
        signs = monotone_constraints(self.monotone, families, design)
        return self.model_copy(update={"params": self.params | {"monotone_constraints": signs}})

    def leads(self, horizon: int) -> list[range]:
        """Return for each block's model, the periods from a row's origin to its target."""
        if self.strategy == "blocks":
            ends = (
                min(end, horizon) for end in range(self.block, horizon + self.block, self.block)
            )
            return [range(end, end + 1) for end in ends]
        return [range(1, horizon + 1 if self.strategy == "direct" else 2)]


@dataclass(frozen=True, eq=False)
class Training:
    recipe: PoolModel
    design: Design
    inputs: Inputs
    rates: Floats | None
    key: str  # names the pool and its history
    kept: Memory  # training rows, held between a study's trials
    own_loss: Loss | None

    def __call__(self, threads: int) -> Tree:
        design, history = self.design, self.inputs.history
        recipe, dates = self.recipe.constrained(design, self.inputs), history.dates
        blocks = [
            Trainer(recipe, design, data, dates, history.horizon, threads, self.own_loss).outputs()
            for data in self.rows(threads)
        ]
        return {"features": design.names, "columns": [design.units, design.noise], "blocks": blocks}

    def rows(self, threads: int) -> Iterator[TrainingSet]:
        """Yield the rows that each block's trees learn from."""
        return map(self._resampled, self._training_sets(threads))

    def _resampled(self, data: TrainingSet) -> TrainingSet:
        share = self.recipe.resample
        return data.resampled(share, np.random.default_rng(self.recipe.seed)) if share else data

    def _training_sets(self, threads: int) -> Iterator[TrainingSet]:
        """Yield each block's rows. Small blocks are built together, on the same running totals."""
        history = self.inputs.history
        # The pool's first series joins the seed, so that each pool has a draw of its own.
        rng = np.random.default_rng([self.recipe.seed, int(digest(history.series[0]), 16)])
        leads, batch = self.recipe.leads(history.horizon), []
        for index, block in enumerate(leads, 1):
            batch.append(self.recipe.rows.draw(history, self.rates, block, rng))
            edges = np.cumsum([0, *(rows.height for rows in batch)])
            if index == len(leads) or edges[-1] >= _ROWS_AT_ONCE:
                data = self._build(pl.concat(batch), index, rng.spawn(1)[0], threads)
                yield from (data.select(slice(*edges[i : i + 2])) for i in range(len(batch)))
                batch = []

    def _build(
        self, rows: pl.DataFrame, index: int, rng: np.random.Generator, threads: int
    ) -> TrainingSet:
        shaping = {"strategy", "block", "features", "rows", "scaling", "seed"}
        key = digest(self.key, index, self.recipe.model_dump(mode="json", include=shaping))
        recursive = self.recipe.strategy == "recursive"
        return self.kept.recall(
            key, lambda: training_set(self.design, self.inputs, rows, recursive, rng, threads)
        )


Predictor = Callable[[Floats], Floats]  # from rows of features to their values
Predict = Callable[[int, pl.DataFrame, Floats, Floats, int], Floats]
# Is told each block, table of rows, matrix and scale that the trees are given.
Watch = Callable[[int, pl.DataFrame, Floats, Floats], None]


@dataclass(frozen=True, eq=False)
class Prediction:
    recipe: PoolModel
    design: Design
    inputs: Inputs
    blocks: list[list[list[Tree]]]  # by block, then mean or quantile, then model
    watch: Watch | None = None

    def __call__(self, threads: int) -> Tree:
        """Return `values` [series, horizon, 1 or quantiles], with NaN where there is no model."""
        recursive = self.recipe.strategy == "recursive"
        rng = np.random.default_rng(self.recipe.seed)
        outputs = [[_averaged(models, threads) for models in block] for block in self.blocks]

        def predict(
            first: int, block: int, rows: pl.DataFrame, raw: Floats, scale: Floats, series: int
        ) -> Floats:
            values = []
            for _ in range(self.recipe.scaling.copies):
                scaled = self.design.scaled(raw, scale, rng)
                if self.watch:
                    self.watch(block, rows.with_columns(SERIES + first), *scaled)
                values.append(self._apply(outputs[block], *scaled, series))
            return np.asarray(sum(values) / np.array(len(values)))

        # Recursion pays for each span at each step, and so takes long ones.
        spans = self.inputs.spans if recursive else self.design.spans(self.inputs)
        forecast = self._recursive if recursive else self._direct
        parts = [
            forecast(self.inputs.context(s, recursive), partial(predict, s.start)) for s in spans
        ]
        return {"values": np.concatenate(parts).astype(np.float32)}

    def _rows(self, context: Context) -> tuple[pl.DataFrame, list[int]]:
        """Return the rows of the horizon, period after period, and each period's block."""
        history, recipe = context.history, self.recipe
        steps, last = np.arange(1, history.horizon + 1), history.periods - 1
        blocks = (steps - 1) // (recipe.block if recipe.strategy == "blocks" else history.horizon)
        fixed = np.array([leads.start for leads in recipe.leads(history.horizon)])[blocks]
        origins = last + steps - (steps if recipe.strategy == "direct" else fixed)
        series = np.tile(np.arange(len(history)), len(steps))
        table = row_table(series, *(np.repeat(p, len(history)) for p in (origins, last + steps)))
        return table, blocks.tolist()

    def _direct(self, context: Context, predict: Predict) -> Floats:
        rows, blocks = self._rows(context)
        direct = self.recipe.strategy == "direct"
        raw, scale = (self.design.raw_at_one_origin if direct else self.design.raw)(context, rows)
        count = len(context.history)
        edges = np.searchsorted(blocks, range(len(self.blocks) + 1)) * count
        spans = [slice(*edges[block : block + 2]) for block in range(len(self.blocks))]
        values = np.concatenate(
            [predict(b, rows[s], raw[s], scale[s], count) for b, s in enumerate(spans)]
        )
        if self.recipe.scaling.by != "none":  # a block's origin may precede all sales: no scale
            values[rows["origin"].to_numpy() < context.history.starts[rows["series"]]] = np.nan
        return values.reshape(len(blocks), count, -1).swapaxes(0, 1)

    def _recursive(self, context: Context, predict: Predict) -> Floats:
        history, paths = context.history, self.recipe.paths
        rows, _ = self._rows(context)
        raw, _ = self.design.raw(context, rows)
        draws = Draws.from_history(history, paths, self.recipe.seed) if paths else None
        means = np.empty((max(paths, 1), len(history), history.horizon, 1))
        for path, step in np.ndindex(len(means), history.horizon):
            span, period = (
                slice(step * len(history), (step + 1) * len(history)),
                history.periods + step,
            )
            scale = self.design.refresh(context, rows[span], raw[span])
            means[path, :, step] = predict(0, rows[span], raw[span], scale, len(history))
            fed = np.maximum(means[path, :, step, 0], 0)
            fed = draws.sales(fed, step, path) if draws else fed
            if history.closed is not None:
                fed[history.closed.dense(period, period + 1)[:, 0] > 0] = np.nan
            context.sales.sums.put(period, fed)
        return np.asarray(means.mean(axis=0))

    def _apply(
        self, outputs: list[Predictor], matrix: Floats, scale: Floats, series: int
    ) -> Floats:
        if not outputs or not len(matrix):
            return np.full((len(matrix), len(self.recipe.quantiles) or 1), np.nan)
        # A series' periods take much the same way down a tree, so in a row they go 40% sooner.
        by_series = matrix.reshape(-1, series, matrix.shape[1]).swapaxes(0, 1).reshape(matrix.shape)
        values = [output(by_series).reshape(series, -1).ravel("F") for output in outputs]
        return np.stack(values, axis=1) * scale[:, None]


def _averaged(models: list[Tree], threads: int) -> Predictor:
    boosters = [load_lightgbm().Booster(model_str=model["model"].read()) for model in models]
    weights = [model["weight"] for model in models]
    return lambda rows: np.average(
        [booster.predict(rows, num_threads=threads) for booster in boosters], 0, weights
    )

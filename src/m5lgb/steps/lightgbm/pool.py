"""The tasks of one pool: train its models, and forecast its series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
import polars as pl
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from m5lgb.data.arrays import Dates, Floats
from m5lgb.data.storage import Tree, digest
from m5lgb.execution.cores import load_lightgbm
from m5lgb.execution.kept import Kept
from m5lgb.features.base import SERIES, Context, Feature, FeatureSet, in_use
from m5lgb.features.build import Inputs, row_table
from m5lgb.features.price import PRICE_SIGNS
from m5lgb.steps.lightgbm.design import Design, TrainingSet, training_set
from m5lgb.steps.lightgbm.feedback import Draws
from m5lgb.steps.lightgbm.learner import Boosting, Trainer
from m5lgb.steps.lightgbm.objectives import Loss
from m5lgb.steps.lightgbm.parameters import UNCONSTRAINED, monotone_constraints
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
    # Let the trees' output only fall as a planned price rises. `monotone` overrules this, and
    # LightGBM cannot do it with the objectives quantile and l1.
    monotone_price: bool = False
    rows: Sampling = Sampling()  # which training rows are drawn
    scaling: Scaling = Scaling()  # how slow and fast sellers are put on one scale, and weighted
    # Draw this share of the rows again, in proportion to their weights, and then weigh all alike.
    # With weights, LightGBM's quantile loss sorts every leaf, which more than doubles its time.
    resample: PositiveFloat | None = None

    @property
    def used_features(self) -> list[Feature]:
        return in_use(self.features)

    def constrained(self, design: Design, families: dict[str, list[str]], planned: bool) -> Self:
        """Return the settings with `monotone` as LightGBM's list, which goes by position."""
        by_price = self.monotone_price and planned and self.objective not in UNCONSTRAINED
        defaults = PRICE_SIGNS if by_price and "monotone_constraints" not in self.params else {}
        if not any(signs := monotone_constraints(self.monotone, families, design, defaults)):
            return self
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
    rows: "PoolRows | Tree"  # to be built, or as an earlier fit kept them
    dates: Dates
    horizon: int
    own_loss: Loss | None

    def __call__(self, threads: int) -> Tree:
        rows = self.rows.build(threads) if isinstance(self.rows, PoolRows) else self.rows
        design = Design((), self.recipe.scaling, rows["features"], *rows["columns"])
        recipe = self.recipe.constrained(design, rows["families"], rows["planned"])
        blocks = [
            Trainer(
                recipe,
                design,
                TrainingSet(**data),
                self.dates,
                self.horizon,
                threads,
                self.own_loss,
            ).outputs()
            for data in rows["blocks"]
        ]
        return {"features": rows["features"], "columns": rows["columns"], "blocks": blocks}


@dataclass(frozen=True, eq=False)
class PoolRows:
    """What one pool's training rows are built from."""

    recipe: PoolModel
    design: Design
    inputs: Inputs
    rates: Floats | None
    kept: Kept | None

    def build(self, threads: int) -> Tree:
        """Return the columns' names and each block's rows, which come one by one unless kept."""
        design, context = self.design, self.inputs.context(slice(1))
        wanted = self.recipe.features if self.kept or self.recipe.monotone else {}
        families = {name: [c.name for c in f.columns(context)] for name, f in wanted.items() if f}
        blocks = (vars(self._resampled(data)) for data in self._training_sets(threads))
        rows = {
            "features": design.names,
            "columns": [design.units, design.noise],
            "families": families,
            "planned": self.inputs.history.planned,
            "blocks": list(blocks) if self.kept else blocks,
        }
        if self.kept:
            self.kept.put(rows)
        return rows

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
                rows, recursive = pl.concat(batch), self.recipe.strategy == "recursive"
                data = training_set(
                    self.design, self.inputs, rows, recursive, rng.spawn(1)[0], threads
                )
                yield from (data.select(slice(*edges[i : i + 2])) for i in range(len(batch)))
                batch = []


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
    rounds: int | None = None  # use only so many of each model's first trees
    kept: Kept | None = None  # where the rows are kept, unless they follow a recursion
    found: Tree | None = None  # the rows that were kept there
    watch: Watch | None = None

    def __call__(self, threads: int) -> Tree:
        """Return `values` [series, horizon, 1 or quantiles], with NaN where there is no model."""
        recursive = self.recipe.strategy == "recursive"
        rng = np.random.default_rng(self.recipe.seed)
        outputs = [
            [_averaged(models, self.rounds, threads) for models in block] for block in self.blocks
        ]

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
        parts, built = [], {}
        for span in spans:
            context, name = self.inputs.context(span, recursive), str(span.start)
            if recursive:
                parts.append(self._recursive(context, partial(predict, span.start)))
                continue
            raw, scale = self.found[name] if self.found else self._features(context)
            parts.append(self._direct(context, partial(predict, span.start), raw, scale))
            if self.kept and not self.found:
                built[name] = [raw, scale]
        if self.kept and built:
            self.kept.put(built)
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

    def _features(self, context: Context) -> tuple[Floats, Floats]:
        direct = self.recipe.strategy == "direct"
        build = self.design.raw_at_one_origin if direct else self.design.raw
        return build(context, self._rows(context)[0])

    def _direct(self, context: Context, predict: Predict, raw: Floats, scale: Floats) -> Floats:
        rows, blocks = self._rows(context)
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


def _averaged(models: list[Tree], rounds: int | None, threads: int) -> Predictor:
    boosters = [load_lightgbm().Booster(model_str=model["model"].read()) for model in models]
    weights = [model["weight"] for model in models]
    return lambda rows: np.average(
        [booster.predict(rows, num_iteration=rounds, num_threads=threads) for booster in boosters],
        0,
        weights,
    )

"""LightGBM models, one set for each pool of series."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from m5lgb.data.aggregate import SHARE_OPEN, with_share_open
from m5lgb.data.arrays import Floats, Ints, chunks, divide, known_mean
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel
from m5lgb.data.shards import item_keys
from m5lgb.data.storage import Tree
from m5lgb.execution.kept import Kept
from m5lgb.execution.work import Work
from m5lgb.features.base import across_items
from m5lgb.features.build import Inputs, vocabulary
from m5lgb.steps.base import Learner
from m5lgb.steps.completion import completed
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.lightgbm import objectives
from m5lgb.steps.lightgbm.design import Design
from m5lgb.steps.lightgbm.learner import Boosting
from m5lgb.steps.lightgbm.parameters import UNCONSTRAINED
from m5lgb.steps.lightgbm.pool import PoolModel, PoolRows, Prediction, Training
from m5lgb.steps.pools import pools_of

_TASK_SERIES = 4096  # in one forecasting task, so that a single pool still fills every worker
_FEWEST_TASK_SERIES = 512
_FEWEST_ROWS = 25_000  # in a replay; fewer would show a worse model than the one that forecasts
_MOST_KEPT_ROWS = 20_000_000  # of a fit; more would fill the memory of a study, or a cache's disk
_PLACES = {"store", "state"}  # a sample of whole items has every one of these


class LightGBM(PoolModel, Learner):
    """Gradient boosted trees on features of the sales, the calendar and prices, for each pool.

    With quantile loss, upper nodes get sums of quantiles. `by_level` can model them instead.
    """

    kind: Literal["lightgbm"] = "lightgbm"
    traits = Learner.traits.but(thread_safe=True)
    # Columns or roles whose values each get a model; none for one in all.
    pool: tuple[str, ...] = ()
    pool_optional: bool = False  # pass over those of `pool` that the data lacks
    # Series that sell less a period are not learned from, and get their recent mean. That saves
    # much time in a model that matters only for the others.
    least_mean: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _recursion_needs_a_mean(self) -> Self:
        if self.quantiles and self.strategy == "recursive":
            raise ValueError("Quantiles cannot be fed back as sales. Use strategy=direct.")
        return self

    @model_validator(mode="after")
    def _constraints_can_act(self) -> Self:
        if self.monotone and self.objective in UNCONSTRAINED:
            raise ValueError(f"LightGBM has no `monotone` for objective={self.objective}.")
        if self.monotone and "monotone_constraints" in self.params:
            raise ValueError("Give `monotone` or params.monotone_constraints, and not both.")
        return self

    def with_row_fraction(self, share: float) -> "LightGBM":
        rows = self.rows
        count = rows.count and max(int(rows.count * share), min(rows.count, _FEWEST_ROWS))
        density = rows.per_observation * share**0.5  # small data has fewer rows to spare
        return self.replace(rows=rows.replace(count=count, per_observation=density))

    def why_not_shardable(self) -> str | None:
        if not set(self.pool) <= _PLACES:
            return f"its trees are pooled by {' and '.join(self.pool)}"
        return across_items(self.features)

    def is_item_separable(self, state: Tree) -> bool:
        # Random draws follow the series' order, and so depend on the other items.
        _, noise = state["columns"]
        return not (self.why_not_shardable() or self.scaling.range_blend or any(noise))

    def idle(self) -> dict[str, str]:
        needs = {
            "asymmetry": "asymmetric",
            "params.tweedie_variance_power": "tweedie",
            "params.alpha": "huber",
            "quantile_rows": "quantile",
        }
        idle = {n: f"objective={self.objective}" for n in needs if needs[n] != self.objective}
        if self.strategy != "blocks":
            idle["block"] = f"strategy={self.strategy}"
        if self.strategy != "recursive":
            idle["paths"] = f"strategy={self.strategy}"
        if self.rows.count is None:
            drawn = ("per_observation", "half_life_days", "revenue_power")
            idle |= {f"rows.{name}": "count=null" for name in drawn}
        if self.scaling.by == "none":
            idle["scaling.weight_power"] = "by=none"
        return idle

    def learn(self, history: Panel, work: Work) -> Tree:
        names = [name for name in self.pool if history.find(name) or not self.pool_optional]
        columns = history.columns(names, "The model's pool")
        words = vocabulary(history, self.used_features)
        pools, task = self.trainings(history, columns, words, work)
        key = ("fit", self.plain(), history.fingerprint)
        results = work.map(f"Fitting {self._label(columns)}", key, len(pools), task)
        return {
            "pool_columns": columns,
            "vocabulary": words,
            "features": results[0]["features"],
            "columns": results[0]["columns"],
            "pools": {name: result["blocks"] for name, result in zip(pools, results, strict=True)},
        }

    def trainings(
        self, history: Panel, columns: list[str], words: dict[str, list[str]], work: Work
    ) -> tuple[dict[str, Ints], Callable[[int], Training]]:
        """Return each pool's series to learn from, and a function that makes the pool's task."""
        # These are worked out on demand, since a resumed run or kept rows may not need them.
        inputs = cache(lambda: Inputs.from_history(history, self.used_features, words))
        design = cache(lambda: Design.from_inputs(inputs(), self.used_features, self.scaling))
        ample = self._training_series(history)
        rates = cache(lambda: self.rows.rates(history.take(ample) if self.least_mean else history))
        pools = pools_of(history, columns)
        pools = {n: kept for n, rows in pools.items() if len(kept := np.intersect1d(rows, ample))}
        members, loss = list(pools.values()), objectives.OWN.get(self.objective)

        def task(index: int) -> Training:
            rows = members[index]
            kept = self._kept(work, history, "training", words, rows)
            source: PoolRows | Tree | None = kept.find() if kept else None
            if source is None:
                shares = rates()
                pool_rates = None if shares is None else shares[np.searchsorted(ample, rows)]
                pooled = inputs() if len(rows) == len(history) else inputs().take(rows)  # no copy
                source = PoolRows(self, design(), pooled, pool_rates, kept)
            return Training(self, source, history.dates, history.horizon, loss)

        return pools, task

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        pools, task = self.predictions(state, history, work)
        label = f"Forecasting {self._label(state['pool_columns'])}"
        key = ("predict", self.plain(), state, history.fingerprint, pools)
        values = np.full(
            (len(history), history.horizon, len(self.quantiles) or 1), np.nan, np.float32
        )
        for (_, rows), result in zip(pools, work.map(label, key, len(pools), task), strict=True):
            values[rows] = result["values"]
        return self._assemble(history, completed(history, values))

    def predictions(
        self, state: Tree, history: Panel, work: Work
    ) -> tuple[list[tuple[str, Ints]], Callable[[int], Prediction]]:
        """Return the pool and series of each forecasting task, and a function that makes it."""
        whole = pools_of(history, history.columns(state["pool_columns"], "The run"))
        if self.least_mean:
            recent = known_mean(history.sales[:, -history.frequency.periods(182) :], 1, np.inf)
            if history.factors:
                ahead = history.factors.product(slice(None), slice(history.periods, None))
                recent = recent * ahead.max(axis=1).clip(1e-9)
            ample = recent >= self.least_mean
            whole = {name: rows[ample[rows]] for name, rows in whole.items()}
        inputs = cache(lambda: self._inputs(history, state))
        design = self._design(inputs, state)
        any_order = self.strategy != "recursive" and not design.is_random
        pools = list(_forecast_tasks(history, whole, any_order))

        def task(index: int) -> Prediction:
            name, rows = pools[index]
            kept = self._kept(work, history, state["features"], state["vocabulary"], rows)
            found = kept.find() if kept else None
            pooled = (Inputs(history, {}, {}) if found else inputs()).take(rows)
            models = _pool_models(state, name)
            return Prediction(self, design, pooled, models, state.get("rounds"), kept, found)

        return pools, task

    def gains(self, state: Tree) -> dict[str, float]:
        """Return each feature's share of the gain, over all pools and blocks, largest first."""
        blocks = (block for pool in state["pools"].values() for block in pool)
        models = (model for outputs in blocks for output in outputs for model in output)
        gain = sum((np.array(m["gain"]) for m in models), np.zeros(len(state["features"])))
        shares = zip(state["features"], divide(gain, gain.sum()).tolist(), strict=True)
        return dict(sorted(shares, key=lambda pair: -pair[1]))

    def _kept(self, work: Work, history: Panel, *key: object) -> Kept | None:
        """Return where a pool's rows are kept for fits with other parameters, if they are."""
        if (self.rows.count or history.sales.size) * len(
            self.leads(history.horizon)
        ) > _MOST_KEPT_ROWS:
            return None
        others = {*Boosting.model_fields, "monotone", "monotone_price"}
        shaping = self.model_dump(mode="json", exclude=others)
        return work.kept_rows(history.fingerprint, shaping, self.seed, *key)

    def _training_series(self, history: Panel) -> Ints:
        """Return the series to learn from.

        Their whole history decides, so that growth is not favoured.
        """
        if not self.least_mean:
            return np.arange(len(history))
        means = history.mean_demand
        return np.flatnonzero(means >= min(self.least_mean / 2, means.max()))

    def _inputs(self, history: Panel, state: Tree) -> Inputs:
        closures = any(SHARE_OPEN in name for name in state["features"])
        history = with_share_open(history) if closures else history
        return Inputs.from_history(history, self.used_features, state["vocabulary"])

    def _design(self, inputs: Callable[[], Inputs], state: Tree) -> Design:
        """Return the columns that a trained model stored."""
        return Design(self.used_features, self.scaling, state["features"], *state["columns"])

    def _assemble(self, history: Panel, values: Floats) -> Forecast:
        if not self.quantiles:
            return Forecast.from_bottom(history.hierarchy, values[..., 0])
        ordered = np.sort(np.maximum(values, 0), axis=-1)
        # The mean is the area under the quantile function, taken as flat beyond its ends.
        ends = np.pad(ordered, ((0, 0), (0, 0), (1, 1)), "edge")
        forecast = Forecast.from_bottom(
            history.hierarchy, np.asarray(np.trapezoid(ends, [0, *self.quantiles, 1]))
        )
        return forecast.with_quantiles(history.hierarchy.aggregate(ordered), self.quantiles)

    def _label(self, columns: list[str]) -> str:
        return f"{self.objective} LightGBM" + (f" by {' x '.join(columns)}" if columns else "")


def _forecast_tasks(
    history: Panel, pools: dict[str, Ints], free: bool
) -> Iterator[tuple[str, Ints]]:
    """Yield the pool and the series of each forecasting task.

    If the order is `free`, an item's series go together to share its running totals, and few series
    are spread over several tasks. It is not free in a recursion, which pays for each task at each
    step, nor with random draws.
    """
    items = group_index(history.series, item_keys(history) if free else [])
    quarter = -(-sum(map(len, pools.values())) // 4)
    size = min(max(quarter, _FEWEST_TASK_SERIES), _TASK_SERIES) if free else _TASK_SERIES
    for name, rows in pools.items():
        ordered = rows[np.argsort(items[rows], kind="stable")]
        yield from ((name, ordered[span]) for span in chunks(len(rows), size))


def _pool_models(state: Tree, name: str) -> list[list[list[Tree]]]:
    """Return a pool's models, or another pool's if it had nothing to learn from, as a new store."""
    pools: dict[str, list[list[list[Tree]]]] = state["pools"]
    choices = [pools[name], *pools.values()] if name in pools else list(pools.values())
    return next((blocks for blocks in choices if any(blocks)), choices[0])

"""What fitted trees see and do: their rows, their boosters, and each feature's contribution."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.execution.cores import load_lightgbm
from m5lgb.execution.work import Work
from m5lgb.steps.lightgbm.design import Design, TrainingSet
from m5lgb.steps.lightgbm.model import LightGBM
from m5lgb.steps.lightgbm.pool import PoolRows

if TYPE_CHECKING:
    import lightgbm as lgb

_THREADS = 2  # more threads than free cores would make LightGBM spin


@dataclass(frozen=True, eq=False)
class Trees:
    """A LightGBM step with what it has learned."""

    step: LightGBM
    state: Tree

    def boosters(self) -> dict[str, "lgb.Booster"]:
        """Return the boosters by pool, and by block, quantile and year if a pool has several."""
        found = {}
        for pool, blocks in self.state["pools"].items():
            for block, outputs in enumerate(blocks, 1):
                for alpha, models in zip(self.step.quantiles or [None], outputs, strict=False):
                    for number, model in enumerate(models, 1):
                        parts = [*map(str, json.loads(pool) or ["all"])]
                        parts += [f"block {block}"] * (len(blocks) > 1)
                        parts += [f"quantile {alpha}"] * (alpha is not None)
                        parts += [f"model {number}"] * (len(models) > 1)
                        found[", ".join(parts)] = self._booster(model)
        return found

    def training_rows(self, history: Panel) -> pl.DataFrame:
        """Return the rows that a fit to this history learns from, with targets and weights."""
        stored = self.state["pool_columns"], self.state["vocabulary"]
        (pools, task), tables = self.step.trainings(history, *stored, Work()), []
        for index, members in enumerate(pools.values()):
            source = task(index).rows
            assert isinstance(source, PoolRows)  # since nothing is kept
            for data in (TrainingSet(**block) for block in source.build(_THREADS)["blocks"]):
                columns = dict(zip(source.design.names, data.matrix.T, strict=True))
                rows = members[data.series], data.origin, data.target
                tables.append(_table(history, rows, columns, target=data.label, weight=data.weight))
        return pl.concat(tables)

    def features(self, history: Panel) -> pl.DataFrame:
        """Return the rows that the trees forecast from, with their scales."""
        tables = [
            _table(
                history,
                rows,
                dict(zip(self.state["features"], matrix.T, strict=True)),
                scale=scale,
            )
            for _, rows, matrix, scale in self._seen(history, np.ones(len(history), bool))
        ]
        return _in_order(tables, history)

    def contributions(self, history: Panel, chosen: Bools) -> pl.DataFrame:
        """Return the SHAP values of the chosen series' rows, which with `base` sum to the score."""
        tables = []
        for outputs, rows, matrix, scale in self._seen(history, chosen):
            for alpha, models in zip(self.step.quantiles or [None], outputs, strict=False):
                each = [
                    self._booster(m).predict(matrix, pred_contrib=True, num_threads=_THREADS)
                    for m in models
                ]
                *values, base = np.average(np.array(each), 0, [m["weight"] for m in models]).T
                columns = dict(zip(self.state["features"], values, strict=True))
                which = {} if alpha is None else {"quantile": np.full(len(base), alpha)}
                tables.append(_table(history, rows, columns, base=base, scale=scale, **which))
        return _in_order(tables, history)

    def _seen(
        self, history: Panel, chosen: Bools
    ) -> Iterator[tuple[list[list[Tree]], Ints, Floats, Floats]]:
        """Yield the models, rows, matrix and scale of each pool and block, by forecasting them."""
        pools, task = self.step.predictions(self.state, history, Work())
        calls: list[tuple[int, pl.DataFrame, Floats, Floats]] = []

        def watch(block: int, rows: pl.DataFrame, matrix: Floats, scale: Floats) -> None:
            calls.append((block, rows, matrix.copy(), scale))  # a recursion writes over its matrix

        for index, (_, members) in enumerate(pools):
            if not chosen[members].any():
                continue
            calls.clear()
            prediction = replace(task(index), watch=watch)
            prediction(_THREADS)
            for block, outputs in enumerate(prediction.blocks):
                parts = zip(*(call[1:] for call in calls if call[0] == block), strict=True)
                rows, matrix, scale = map(np.concatenate, parts)
                rows[:, 0] = members[rows[:, 0]]
                kept = chosen[rows[:, 0]]
                yield outputs, rows[kept].T, matrix[kept], scale[kept]

    def _booster(self, model: Tree) -> "lgb.Booster":
        """Return a booster under the state's names, which a stored text need not have."""
        names = Design((), self.step.scaling, self.state["features"], [], []).booster_names
        line = f"feature_names={' '.join(names)}"
        text = re.sub("(?m)^feature_names=.*", lambda _: line, model["model"].read(), count=1)
        booster: lgb.Booster = load_lightgbm().Booster(model_str=text)
        return booster


def _table(
    history: Panel, rows: Iterable[Ints], columns: dict[str, Any], **more: Floats
) -> pl.DataFrame:
    """Return keys, dates, `columns` and `more`. Where a feature has a name, the other gains a _."""
    series, origin, target = rows
    dates = {"origin": history.dates[origin.clip(0)], "date": history.dates[target]}
    first = history.series.select(history.keys)[series].to_dict()
    table: dict[str, Any] = {}
    for group in (first, dates, columns, more):
        for name, values in group.items():
            taken = group is not columns and (name in columns or name in table)
            table[name + "_" * taken] = values
    return pl.DataFrame(table)


def _in_order(tables: list[pl.DataFrame], history: Panel) -> pl.DataFrame:
    if not tables:
        raise InputError("No trees forecast these series: they sell too little. Choose others.")
    keys = len(history.keys)
    return pl.concat(tables).sort(pl.nth(*range(keys), keys + 1), maintain_order=True)

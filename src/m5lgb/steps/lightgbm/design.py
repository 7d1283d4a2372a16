"""The matrices that LightGBM trains and predicts on."""

import re
from collections.abc import Container, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.errors import InputError
from m5lgb.features import build
from m5lgb.features.base import SERIES, Context, Feature
from m5lgb.steps.lightgbm.sampling import systematic_sample
from m5lgb.steps.lightgbm.scaling import Scaling

_FEW_SERIES = 512


@dataclass(frozen=True, eq=False)
class Design:
    """A model's columns, in the order of training: LightGBM matches them by position."""

    features: Sequence[Feature]
    scaling: Scaling
    names: list[str]
    units: list[str]
    noise: list[float]

    @classmethod
    def from_inputs(
        cls,
        inputs: build.Inputs,
        features: Sequence[Feature],
        scaling: Scaling,
        names: list[str] | None = None,
    ) -> Self:
        """Return the columns that the data gives, or the `names` of a trained model."""
        context = inputs.context(slice(1))
        if names is None:
            build.require_no_leak(context, features)
        available = build.columns(context, features)
        withheld = {name for feature in features for name in feature.withheld(inputs.history)}
        names = names or [name for name in available if name not in withheld]
        if not names:
            raise InputError("No feature applies to this data. Choose others with features=.")
        _require(names, available)
        chosen = [available[name] for name in names]
        units: list[str] = [column.unit for column in chosen]
        return cls(features, scaling, names, units, [c.noise for c in chosen])

    @property
    def is_random(self) -> bool:
        return bool(self.scaling.range_blend or any(self.noise))

    def spans(self, inputs: build.Inputs) -> list[slice]:
        """Return the batches of series. Small ones save memory, but would reorder random draws."""
        return inputs.spans if self.is_random else list(chunks(len(inputs.history), _FEW_SERIES))

    @property
    def booster_names(self) -> list[str]:
        """The names as LightGBM allows them: distinct, with no spaces or punctuation of JSON."""
        names = [re.sub(r'[\s\0\[\]{}",:]', "_", name) for name in self.names]
        return [f"{name}#{i}" if name in names[:i] else name for i, name in enumerate(names)]

    def positions(self, unit: str) -> list[int]:
        return [index for index, column_unit in enumerate(self.units) if column_unit == unit]

    def raw(
        self, context: Context, rows: pl.DataFrame, out: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the unscaled features, written to `out` if it is given, and each row's scale."""
        matrix = build.evaluate(rows, self._expressions(context), out)
        return matrix, build.evaluate(rows, [self.scaling.scale(context)])[:, 0]

    def raw_at_one_origin(self, context: Context, rows: pl.DataFrame) -> tuple[Floats, Floats]:
        """Return what `raw` does, more quickly, for rows that all have the same origin."""
        exprs = [*self._expressions(context), self.scaling.scale(context)]
        both = build.evaluate_horizons(rows, exprs, len(context.history))
        return both[:, :-1], both[:, -1]

    def _expressions(self, context: Context) -> list[pl.Expr]:
        columns = build.columns(context, self.features)
        _require(self.names, columns)
        return [columns[name].expr for name in self.names]

    def refresh(self, context: Context, rows: pl.DataFrame, matrix: Floats) -> Floats:
        """Rebuild in place the columns that follow a recursion's forecasts; return the scale."""
        columns = build.moving_columns(context, self.features)
        stale = [index for index, name in enumerate(self.names) if name in columns]
        exprs = [self.scaling.scale(context), *(columns[self.names[i]].expr for i in stale)]
        fresh = build.evaluate(rows, exprs)
        matrix[:, stale] = fresh[:, 1:]
        return fresh[:, 0]

    def scaled(self, raw: Floats, scale: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the model's input and the scale that it used, after range blending and noise."""
        if self.scaling.by == "none" and not self.is_random:
            return raw, scale
        if self.scaling.range_blend:
            scale = scale * np.exp(self.scaling.range_blend * rng.normal(0, 0.5, len(scale)))
        in_sales = np.array(self.units) == "sales"
        matrix = np.divide(raw, scale[:, None].astype(np.float32), out=raw.copy(), where=in_sales)
        for index in np.flatnonzero(self.noise):
            matrix[:, index] += rng.normal(0, self.noise[index], len(matrix))
        return matrix, scale


def _require(names: Sequence[str], available: Container[str]) -> None:
    if missing := [name for name in names if name not in available]:
        raise InputError(
            f"The saved models need {', '.join(missing)}, which this data cannot give. "
            "Supply the columns that the run was trained with, or train again."
        )


@dataclass(frozen=True, eq=False)
class TrainingSet:
    matrix: Floats
    label: Floats
    weight: Floats
    series: Ints
    origin: Ints
    target: Ints

    def select(self, rows: slice | Ints) -> "TrainingSet":
        return TrainingSet(*(values[rows] for values in vars(self).values()))

    def resampled(self, share: float, rng: np.random.Generator) -> "TrainingSet":
        """Return unweighted rows whose loss is, on average, that of the weighted ones."""
        rates = self.weight.astype(np.float64)
        drawn = self.select(systematic_sample(divide(rates * len(rates) * share, rates.sum()), rng))
        return replace(drawn, weight=np.ones_like(drawn.weight))


def training_set(
    design: Design,
    inputs: build.Inputs,
    rows: pl.DataFrame,
    recursive: bool,
    rng: np.random.Generator,
    threads: int = 1,
) -> TrainingSet:
    matrix = np.empty((rows.height, len(design.names)), np.float32)
    scale, weight = np.empty((2, rows.height), np.float32)
    series, origin, target = (rows[name].to_numpy() for name in ("series", "origin", "target"))

    def fill(span: slice, positions: slice | Ints, rng: np.random.Generator) -> None:
        if (local := rows[positions].with_columns(SERIES - span.start)).height:
            context = inputs.context(span, recursive)
            raw = design.raw(context, local, matrix[positions])
            matrix[positions], scale[positions] = design.scaled(*raw, rng)
            weight[positions] = build.evaluate(local, [design.scaling.weight(context)])[:, 0]

    spans = design.spans(inputs)
    with ThreadPoolExecutor(min(threads, 4)) as pool:
        list(pool.map(fill, spans, _rows_of(series, spans), rng.spawn(len(spans))))
    weight /= weight.mean() if len(weight) else 1
    label = inputs.history.sales[series, target] / scale
    return TrainingSet(matrix, label, weight, series, origin, target)


def _rows_of(series: Ints, spans: list[slice]) -> Sequence[slice | Ints]:
    """Return each span's rows: as a slice, which can be filled in place, if they are sorted."""
    if (series[1:] < series[:-1]).any():
        return [np.flatnonzero((series >= span.start) & (series < span.stop)) for span in spans]
    edges = np.searchsorted(series, np.array([[s.start, s.stop] for s in spans], series.dtype))
    return [slice(start, stop) for start, stop in edges.tolist()]

"""A feed-forward network on the same features as the trees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveInt

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.features.base import Feature, FeatureSet, in_use
from m5lgb.features.build import Inputs, row_table, vocabulary
from m5lgb.steps.lightgbm.design import Design, training_set
from m5lgb.steps.lightgbm.sampling import Sampling
from m5lgb.steps.lightgbm.scaling import Scaling
from m5lgb.steps.m5.neural.network import Network
from m5lgb.steps.m5.neural.settings import Batch, Examples, shuffled

_CALENDAR_CODES = 64  # room for any part of a date that is given as a category


class FeedForwardSettings(Network):
    features: FeatureSet  # the network's inputs: features by name, of which a null one is left out
    scaling: Scaling = Scaling()  # how slow and fast sellers are put on one scale, and weighted
    # The units in each hidden layer.
    layers: tuple[PositiveInt, ...] = Field((128, 64, 32, 16), min_length=1)
    embedding: PositiveInt = 2  # the size of the embedding for a category of up to 100 values
    large_embedding: PositiveInt = 10  # the size of the embedding for a category of more values
    loss: Literal["squared", "tweedie"] = "tweedie"  # what training minimises
    # The Tweedie variance power: near 1 is Poisson, near 2 gamma.
    power: float = Field(1.1, gt=1, lt=2)

    def describe(self, history: Panel) -> Tree:
        words = vocabulary(history, self._features)
        first = Inputs.from_history(history.take(slice(1)), self._features, words)
        design = Design.from_inputs(first, self._features, self.scaling)
        events = max(len(words.get("event_name", ())) + 1, _CALENDAR_CODES)
        return {
            "vocabulary": words,
            "features": design.names,
            "categories": [
                len(words.get(design.names[at], ())) or events
                for at in design.positions("category")
            ],
        }

    def examples(self, history: Panel, described: Tree) -> Examples:
        inputs = Inputs.from_history(history, self._features, described["vocabulary"])
        design = Design.from_inputs(inputs, self._features, self.scaling, described["features"])
        return _Rows(design, inputs, self.rows)

    @property
    def _features(self) -> list[Feature]:
        return in_use(self.features)


@dataclass(frozen=True, eq=False)
class _Rows:
    design: Design
    inputs: Inputs
    rows: Sampling

    @property
    def history(self) -> Panel:
        return self.inputs.history

    def take(self, rows: slice) -> Self:
        return replace(self, inputs=self.inputs.take(rows))

    def batches(self, size: int, rng: np.random.Generator) -> Iterator[Batch]:
        history = self.history
        leads = range(history.horizon, history.horizon + 1)
        drawn = self.rows.draw(history, self.rows.rates(history), leads, rng)
        data = training_set(self.design, self.inputs, drawn, False, rng)
        while drawn.height:
            for at in shuffled(drawn, size, rng):
                yield self._split(data.matrix[at]) | {
                    "target": data.label[at],
                    "weight": data.weight[at],
                }

    def ahead(self) -> Batch:
        history = self.history
        series, step = np.divmod(np.arange(len(history) * history.horizon), history.horizon)
        target = history.periods + step
        origin = target - history.horizon
        raw = self.design.raw(self.inputs.context(slice(None)), row_table(series, origin, target))
        matrix, scale = self.design.scaled(*raw, np.random.default_rng(0))
        started = np.where(origin >= history.starts[series], 1, np.nan)
        return self._split(matrix) | {"scale": scale * started}

    def _split(self, matrix: Floats) -> Batch:
        categories = self.design.positions("category")
        return {
            "numbers": np.delete(matrix, categories, axis=1),
            "codes": np.nan_to_num(matrix[:, categories] + 1).astype(np.int64),
        }

"""A feed-forward network on a table of features."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from m5lgb.data.storage import Tree
from m5lgb.steps.m5.neural.nets import parts
from m5lgb.steps.m5.neural.nets.parts import Embeddings, Net, Tensors
from m5lgb.steps.m5.neural.tabular import FeedForwardSettings

_FEW_VALUES = 100
_FARTHEST = 6  # deviations: a network must not be asked about values far beyond its training


class FeedForwardNet(Net):
    def __init__(
        self, model: FeedForwardSettings, described: Tree, example: Tensors, run: int
    ) -> None:
        super().__init__()
        counts, numbers = described["categories"], example["numbers"].shape[1]
        sizes = [model.embedding if n <= _FEW_VALUES else model.large_embedding for n in counts]
        self.model, self.embeddings = model, Embeddings(counts, sizes)
        self.standardise = nn.BatchNorm1d(numbers, affine=False, momentum=None)
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Linear(inputs, width), nn.BatchNorm1d(width, momentum=0.03), nn.ReLU())
            for inputs, width in pairwise([numbers + sum(sizes), *model.layers])
        )
        self.output = parts.output_layer(model.layers[-1], 1)

    def loss(self, batch: Tensors) -> Tensor:
        mean, target = self._mean(batch), batch["target"]
        if self.model.loss == "squared":
            return ((mean - target) ** 2 * batch["weight"]).mean()
        return (parts.tweedie_loss(mean, target, self.model.power) * batch["weight"]).mean()

    def outputs(self, batch: Tensors) -> np.ndarray:
        return parts.array(self._mean(batch) * batch["scale"])

    def _mean(self, batch: Tensors) -> Tensor:
        numbers = self.standardise(torch.asinh(batch["numbers"]).nan_to_num(0))
        columns = [numbers.clamp(-_FARTHEST, _FARTHEST), *self.embeddings(batch["codes"])]
        hidden = torch.cat(columns, dim=1)
        for layer in self.layers[:-1]:
            hidden = self.dropped(layer(hidden), self.model.dropout)
        value = self.output(self.layers[-1](hidden))[:, 0]
        return 1 + value if self.model.loss == "squared" else parts.positive(value)

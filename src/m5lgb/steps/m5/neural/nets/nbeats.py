"""N-BEATS with generic blocks."""

from itertools import pairwise

import numpy as np
from torch import Tensor, nn

from m5lgb.data.storage import Tree
from m5lgb.steps.m5.neural.nets import parts
from m5lgb.steps.m5.neural.nets.parts import Net, Tensors
from m5lgb.steps.m5.neural.sequences import NBeatsSettings

_LAYERS = 4


class _Block(nn.Module):
    def __init__(self, model: NBeatsSettings, context: int, horizon: int) -> None:
        super().__init__()
        sizes = pairwise([context, *[model.width] * _LAYERS])
        self.body = nn.Sequential(
            *(layer for pair in sizes for layer in (nn.Linear(*pair), nn.ReLU()))
        )
        self.backcast, self.forecast = (
            nn.Sequential(
                nn.Linear(model.width, model.basis), parts.output_layer(model.basis, size)
            )
            for size in (context, horizon)
        )


class NBeatsNet(Net):
    def __init__(self, model: NBeatsSettings, described: Tree, example: Tensors, run: int) -> None:
        super().__init__()
        self.model, self.context = model, model.contexts[run % len(model.contexts)]
        horizon = example["factor"].shape[1]
        self.blocks = nn.ModuleList(
            _Block(model, self.context, horizon) for _ in range(model.blocks)
        )

    def loss(self, batch: Tensors) -> Tensor:
        mean, target = self._mean(batch), batch["target"]
        size = (target + mean.abs()).detach().clamp(min=1e-6)
        return parts.counted_mean(200 * (target - mean).abs() / size, batch)

    def outputs(self, batch: Tensors) -> np.ndarray:
        return parts.array(self._mean(batch))

    def _mean(self, batch: Tensors) -> Tensor:
        level, unit = (batch["level"], batch["spread"]) if self.model.scaled else (0, 1)
        rest, forecast = (batch["past"][:, -self.context :] - level) / unit, 0
        for block in self.blocks:
            hidden = self.dropped(block.body(rest), self.model.dropout)
            rest, forecast = rest - block.backcast(hidden), forecast + block.forecast(hidden)
        return (level + unit * forecast) * batch["factor"]

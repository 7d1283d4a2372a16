"""Layers and losses that several networks use."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from m5lgb.data.storage import Tree

Tensors = dict[str, Tensor]

LARGEST_LOG = 12.0  # of an output, so that one wild step cannot overflow
_EVENT_SIZE = 4


class Net(nn.Module):
    """A network that draws from its own generator, since other threads share PyTorch's."""

    rng: np.random.Generator

    def loss(self, batch: Tensors) -> Tensor:
        raise NotImplementedError

    def outputs(self, batch: Tensors) -> np.ndarray:
        """Return the mean and any quantiles, in units, along the last axis."""
        raise NotImplementedError

    def dropped(self, values: Tensor, share: float) -> Tensor:
        if not (self.training and share):
            return values
        kept = torch.from_numpy(self.rng.random(values.shape, np.float32) >= share)
        return values * kept.to(values.device) / (1 - share)

    def through(
        self, layers: nn.ModuleList, values: Tensor, states: Sequence[Any] | None, dropout: float
    ) -> tuple[Tensor, list[Any]]:
        """Return the outputs of stacked LSTMs with dropout between them, and their last states."""
        after: list[Any] = []
        for layer, state in zip(layers, states or [None] * len(layers), strict=True):
            values, state = layer(self.dropped(values, dropout if after else 0), state)
            after.append(state)
        return values, after


class Embeddings(nn.Module):
    """An embedding for each column of codes. They start small, and code 0 stays at nothing."""

    def __init__(self, counts: Sequence[int], sizes: Sequence[int]) -> None:
        super().__init__()
        pairs = zip(counts, sizes, strict=True)
        self.tables = nn.ModuleList(nn.Embedding(n + 1, size, padding_idx=0) for n, size in pairs)
        for table in self.tables:
            table.weight.data *= 0.05

    def forward(self, codes: Tensor) -> list[Tensor]:
        return [table(codes[..., index]) for index, table in enumerate(self.tables)]


class Covariates(nn.Module):
    """All that a sequence network knows ahead: [batch, context + horizon, `size`]."""

    def __init__(self, inputs: Sequence[str], described: Tree, example: Tensors) -> None:
        super().__init__()
        counts = list(map(len, described["identity"].values()))
        self.identity = Embeddings(counts, described["embeddings"])
        self.events = Embeddings([len(described["events"])] * 2, [_EVENT_SIZE] * 2)
        self.weekday = "weekday" in inputs
        self.size: int = self(example).shape[2]

    def forward(self, batch: Tensors) -> Tensor:
        static = torch.cat([batch["summary"], *self.identity(batch["identity"])], dim=1)
        parts = [batch["numbers"], torch.add(*self.events(batch["events"]))]
        parts += [nn.functional.one_hot(batch["weekday"], 7)] * self.weekday
        return torch.cat([*parts, static[:, None].expand(-1, parts[0].shape[1], -1)], dim=2)


def lstms(inputs: int, layers: Sequence[int]) -> nn.ModuleList:
    return nn.ModuleList(nn.LSTM(*pair, batch_first=True) for pair in pairwise([inputs, *layers]))


def output_layer(inputs: int, outputs: int) -> nn.Linear:
    """Return a layer that starts near zero, so that an untrained network forecasts its offset."""
    layer = nn.Linear(inputs, outputs)
    layer.weight.data *= 0.1
    layer.bias.data.zero_()
    return layer


def positive(logs: Tensor) -> Tensor:
    return logs.clamp(-LARGEST_LOG, LARGEST_LOG).exp()


def tweedie_loss(mean: Tensor, target: Tensor, power: float) -> Tensor:
    mean = mean + 1e-6
    return mean ** (2 - power) / (2 - power) - target * mean ** (1 - power) / (1 - power)


def counted_mean(losses: Tensor, batch: Tensors) -> Tensor:
    """Return the mean loss over the targets that are known."""
    return (losses * batch["counts"]).sum() / batch["counts"].sum().clamp(min=1)


def array(values: Tensor) -> np.ndarray:
    return np.asarray(values.cpu().numpy(), np.float64)

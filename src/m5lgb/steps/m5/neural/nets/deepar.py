"""DeepAR with a Tweedie loss and rolled feedback."""

import numpy as np
import torch
from torch import Tensor

from m5lgb.data.factors import LEAST_FACTOR
from m5lgb.data.storage import Tree
from m5lgb.steps.m5.neural.nets import parts
from m5lgb.steps.m5.neural.nets.parts import Covariates, Net, Tensors
from m5lgb.steps.m5.neural.sequences import DeepARSettings

_FEEDBACK = 4  # inputs: the last sales, their means over a short and a long window, the zeros
_SALE = 0.5  # units; a smaller draw does not end a run of zeros


class DeepARNet(Net):
    def __init__(self, model: DeepARSettings, described: Tree, example: Tensors, run: int) -> None:
        super().__init__()
        self.model, self.covariates = model, Covariates(model.inputs, described, example)
        self.layers = parts.lstms(_FEEDBACK + self.covariates.size, model.layers)
        self.output = parts.output_layer(model.layers[-1], 1)

    def loss(self, batch: Tensors) -> Tensor:
        """Return the loss. The draws need no gradient, so they are made first and read at once."""
        known, context = self.covariates(batch), self.model.context
        with torch.no_grad():
            _, sales = self._rolled(batch, known, 1)
        inputs = torch.cat([self._feedback(sales[:, :-1], self._scale(batch)), known], dim=2)
        hidden, _ = self.through(self.layers, inputs, None, self.model.dropout)
        mean = self._mean(hidden[:, context:], self._scale(batch) * batch["factor"])
        return parts.counted_mean(
            parts.tweedie_loss(mean, batch["target"], self.model.power), batch
        )

    def outputs(self, batch: Tensors) -> np.ndarray:
        means, _ = self._rolled(batch, self.covariates(batch), self.model.paths)
        return parts.array(means.unflatten(0, (-1, self.model.paths)).mean(dim=1))

    def _rolled(self, batch: Tensors, known: Tensor, paths: int) -> tuple[Tensor, Tensor]:
        """Return each path's means over the horizon, and its sales from two contexts earlier."""
        context, dropout = self.model.context, self.model.dropout
        sales, scale = batch["past"][:, -2 * context :], self._scale(batch)
        inputs = torch.cat([self._feedback(sales[:, :-1], scale), known[:, :context]], dim=2)
        _, states = self.through(self.layers, inputs, None, dropout)
        states = [tuple(memory.repeat_interleave(paths, 1) for memory in state) for state in states]
        sales, scale, factors = (
            x.repeat_interleave(paths, 0) for x in (sales, scale, batch["factor"])
        )
        means = []
        for step, factor in enumerate(factors.split(1, dim=1)):
            covariates = known[:, context + step, None].repeat_interleave(paths, 0)
            inputs = torch.cat([self._feedback(sales[:, -context:], scale), covariates], dim=2)
            hidden, states = self.through(self.layers, inputs, states, dropout)
            means.append(self._mean(hidden, scale * factor))
            draw = self._draw(means[-1]) / factor.clamp(min=LEAST_FACTOR)
            fed = torch.where(factor < LEAST_FACTOR, self._mean(hidden, scale), draw)
            sales = torch.cat([sales, fed], dim=1)
        return torch.cat(means, dim=1), sales

    def _feedback(self, sales: Tensor, scale: Tensor) -> Tensor:
        """Return what the next period is told of each run of `context` periods."""
        context = self.model.context
        runs = sales.unfold(1, context, 1)
        places = torch.arange(1, context + 1, device=sales.device)
        zeros = 1 - ((runs > _SALE) * places).amax(dim=2, keepdim=True) / context
        means = [runs[..., -width:].mean(dim=2) for width in (1, max(context // 4, 1), context)]
        return torch.cat([torch.asinh(torch.stack(means, dim=2) / scale[..., None]), zeros], dim=2)

    def _scale(self, batch: Tensors) -> Tensor:
        return batch["level"] if self.model.scaled else torch.ones_like(batch["level"])

    def _mean(self, hidden: Tensor, offset: Tensor) -> Tensor:
        return parts.positive(self.output(hidden)[..., 0]) * offset

    def _draw(self, mean: Tensor) -> Tensor:
        """Return a Tweedie variable of unit dispersion: a Poisson number of gamma terms."""
        power, mu = self.model.power, np.nan_to_num(parts.array(mean)).clip(0, 1e12)
        terms = self.rng.poisson(mu ** (2 - power) / (2 - power))
        draw = self.rng.gamma(terms * (2 - power) / (power - 1), (power - 1) * mu ** (power - 1))
        return torch.from_numpy(draw).to(mean)

"""An LSTM encoder and decoder."""

import numpy as np
import torch
from torch import Tensor, nn

from m5lgb.data.storage import Tree
from m5lgb.steps.m5.neural.nets import parts
from m5lgb.steps.m5.neural.nets.likelihoods import LIKELIHOODS, Squared
from m5lgb.steps.m5.neural.nets.parts import Covariates, Net, Tensors
from m5lgb.steps.m5.neural.sequences import Seq2SeqSettings


class Seq2SeqNet(Net):
    def __init__(self, model: Seq2SeqSettings, described: Tree, example: Tensors, run: int) -> None:
        super().__init__()
        self.model, self.covariates = model, Covariates(model.inputs, described, example)
        self.encoder = parts.lstms(1 + self.covariates.size, model.layers)
        self.decoder = parts.lstms(self.covariates.size, model.layers)
        width = model.layers[-1] + model.weekday_heads
        hidden = [nn.Linear(width, model.head), nn.Tanh()] if model.head else []
        output = parts.output_layer(model.head or width, 2 * (7 if model.weekday_heads else 1))
        self.head = nn.Sequential(*hidden, output)

    def loss(self, batch: Tensors) -> Tensor:
        return parts.counted_mean(self._law(batch).loss(batch["target"]), batch)

    def outputs(self, batch: Tensors) -> np.ndarray:
        law = self._law(batch)
        return np.dstack([parts.array(law.mean), law.quantiles()])

    def _law(self, batch: Tensors) -> Squared:
        model, context = self.model, self.model.context
        known, sales = self.covariates(batch), self._standard(batch["past"][:, -context:], batch)
        seen = self.dropped(torch.cat([sales, known[:, :context]], dim=2), model.dropout)
        _, states = self.through(self.encoder, seen, None, 0)
        ahead = self.dropped(known[:, context:], model.dropout)
        hidden = self.dropped(self.through(self.decoder, ahead, states, 0)[0], model.dropout)
        if model.weekday_heads:
            heads = self.head(torch.cat([hidden, self._standard(batch["seasonal"], batch)], dim=2))
            weekday = nn.functional.one_hot(batch["weekday"][:, context:], 7)[..., None]
            values = (heads.unflatten(2, (7, 2)) * weekday).sum(dim=2)
        else:
            values = self.head(hidden)
        level, unit = (batch[name] if model.scaled else 1 for name in ("level", "spread"))
        factor = batch["factor"].clamp(min=1e-3)
        return LIKELIHOODS[model.likelihood](
            model, values[..., 0], values[..., 1], level * factor, unit * factor
        )

    def _standard(self, sales: Tensor, batch: Tensors) -> Tensor:
        if self.model.scaled:
            sales = (sales - batch["level"]) / batch["spread"]
        return torch.asinh(sales)[..., None]

"""What a sequence-to-sequence network's two outputs mean, under each likelihood.

`base` is the forecast that outputs of zero stand for, and `unit` the usual size of an error.
"""

from dataclasses import dataclass

import numpy as np
import scipy
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from m5lgb.steps.intervals import counts
from m5lgb.steps.m5.neural.nets.parts import array, positive
from m5lgb.steps.m5.neural.sequences import Seq2SeqSettings


@dataclass(frozen=True, eq=False)
class Squared:
    model: Seq2SeqSettings
    first: Tensor
    second: Tensor
    base: Tensor
    unit: Tensor

    @property
    def mean(self) -> Tensor:
        return self.base + self.unit * self.first

    def loss(self, target: Tensor) -> Tensor:
        return ((target - self.mean) / self.unit) ** 2

    def quantiles(self) -> np.ndarray:
        return np.empty((*self.base.shape, 0))


class StudentT(Squared):
    def loss(self, target: Tensor) -> Tensor:
        degrees, scale = self.model.degrees, self.unit * positive(self.second)
        error = (target - self.mean) / scale
        return (degrees + 1) / 2 * torch.log1p(error**2 / degrees) + scale.log()

    def quantiles(self) -> np.ndarray:
        steps = scipy.stats.t.ppf(self.model.quantiles, self.model.degrees)
        scale = array(self.unit * positive(self.second))
        return np.asarray(array(self.mean)[..., None] + scale[..., None] * steps)


class NegativeBinomial(Squared):
    @property
    def mean(self) -> Tensor:
        return self.base * positive(self.first)

    @property
    def size(self) -> Tensor:
        return (1 + self.second).clamp(-4, 7).exp()

    def loss(self, target: Tensor) -> Tensor:
        size, mean = self.size, self.mean + 1e-6
        ways = torch.lgamma(target + size) - torch.lgamma(size)
        return size * torch.log1p(mean / size) + target * torch.log1p(size / mean) - ways

    def quantiles(self) -> np.ndarray:
        if not self.model.quantiles:
            return super().quantiles()
        return counts.quantiles(
            array(self.mean), array(self.size), np.zeros(1), self.model.quantiles
        )


class HurdlePoisson(Squared):
    """Outputs of zero stand for a Poisson law's zeros, kept within 2% and 98%."""

    @property
    def mean(self) -> Tensor:
        return torch.sigmoid(self._odds) * self._rate

    def loss(self, target: Tensor) -> Tensor:
        sold, rate = (target > 0).float(), self._rate + 1e-6
        of_zeros = binary_cross_entropy_with_logits(self._odds, sold, reduction="none")
        return of_zeros + sold * (rate - target * rate.log())

    @property
    def _selling(self) -> Tensor:
        return (-torch.expm1(-self.base)).clamp(0.02, 0.98)

    @property
    def _odds(self) -> Tensor:
        return torch.logit(self._selling) + self.second

    @property
    def _rate(self) -> Tensor:
        return self.base / self._selling * positive(self.first)


LIKELIHOODS = {
    "squared": Squared,
    "student_t": StudentT,
    "negative_binomial": NegativeBinomial,
    "hurdle_poisson": HurdlePoisson,
}

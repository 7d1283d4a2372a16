"""A small residual network in NumPy, which gives the mean and quantiles of a standardized error.

Each block adds a gated linear unit (Shazeer, 2020) of the normalised state. The gate lets one
column, such as the correlation of the years, scale another, such as last year's change. Outputs are
on the scale of asinh, on which quantiles stay quantiles, and lumpy sales do not swamp the others.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from scipy import special

from m5lgb.data.arrays import Floats
from m5lgb.settings import Settings
from m5lgb.steps.standardized.rows import TrainingRows

WEIGHTS = Path(__file__).with_name("pretrained.npz")
PROBABILITIES = (0.005, 0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.975, 0.995)
_LEVELS = np.array(PROBABILITIES, np.float32)
# The outputs of an untrained network: no error, and the quantiles of a normal one.
_START = np.arcsinh([0, *1.25 * special.ndtri(PROBABILITIES)]).astype(np.float32)
_WIDEST = 6  # on the scale of asinh, which is 200 spreads
_BELOW_ZERO = 0.1  # the weight of a quantile that lies under no sales at all, since it is floored
_MEAN_WEIGHT = 0.7  # against each quantile's
_ADAM = 0.9, 0.99
_WARM_UP = 0.05  # of the steps


class GradientDescent(Settings):
    """How a network is trained. The defaults are for tuning one that is pretrained."""

    steps: NonNegativeInt = 25  # batches to learn from; 0 leaves the network as it is
    rate: PositiveFloat = 3e-4  # Adam's learning rate, at its highest
    batch: PositiveInt = 256  # rows in each step
    weight_decay: NonNegativeFloat = 0.0  # how far weights shrink in each step, times the rate
    # The deviation of the noise that is added to each column, so that none is trusted too far.
    jitter: NonNegativeFloat = 0.15
    # The same for the columns that all series share. Without it, the network learns dates by heart.
    shared_jitter: NonNegativeFloat = 0.7


@dataclass(frozen=True, eq=False)
class Network:
    """The weights: the first layer's, two for each block, and the last layer's.

    A layer's last row is its bias.
    """

    layers: list[Floats]

    @classmethod
    def untrained(cls, columns: int, width: int, blocks: int, rng: np.random.Generator) -> Self:
        block = [(width, 2 * width, 1), (width, width, 0.3)]
        shapes = [(columns, width, 1), *block * blocks, (width, len(_START), 0.05)]
        draws = (rng.normal(0, size / rows**0.5, (rows + 1, count)) for rows, count, size in shapes)
        return cls([layer.astype(np.float32) for layer in draws])

    def predict(self, table: Floats) -> Floats:
        """Return each row's mean and then its quantiles."""
        return np.asarray(np.sinh(self._forward(table, []).clip(-_WIDEST, _WIDEST)))

    def trained(
        self, rows: TrainingRows, training: GradientDescent, rng: np.random.Generator
    ) -> Self:
        """Return the network after AdamW, at a rate that rises briefly and then falls to zero."""
        network = type(self)([layer.copy() for layer in self.layers])
        means, squares = ([np.zeros_like(layer) for layer in self.layers] for _ in range(2))
        # Uniform noise is as good here as normal noise, and is drawn several times sooner.
        widths = 12**0.5 * rows.table.jitter(training.jitter, training.shared_jitter)
        for step in range(1, training.steps + 1):
            drawn = rng.integers(len(rows), size=training.batch)
            noise = (rng.random((len(drawn), len(widths)), np.float32) - 0.5) * widths
            batch = rows.table.values[drawn] + noise, rows.errors[drawn], rows.floors[drawn]
            done = (step - 1) / training.steps
            rate = training.rate * min(step / (_WARM_UP * training.steps), 1 - done)
            unbiased = (1 - _ADAM[1] ** step) ** 0.5 / (1 - _ADAM[0] ** step)
            moving = zip(network.layers, network.gradients(*batch), means, squares, strict=True)
            for layer, gradient, mean, square in moving:
                mean += (1 - _ADAM[0]) * (gradient - mean)
                square += (1 - _ADAM[1]) * (gradient**2 - square)
                layer *= 1 - rate * training.weight_decay
                layer -= rate * unbiased * mean / (np.sqrt(square) + 1e-6)
        return network

    def _forward(self, table: Floats, kept: list[tuple[Floats, ...]]) -> Floats:
        """Return the outputs, and add to `kept` what each layer's gradient needs."""
        first, *inner, last = self.layers
        state = _affine(table, first)
        for widening, narrowing in zip(inner[::2], inner[1::2], strict=True):
            scale = 1 / np.sqrt(np.vecdot(state, state)[:, None] / state.shape[1] + 1e-3)
            normalised = state * scale
            gate, value = (_affine(normalised, half) for half in np.hsplit(widening, 2))
            np.maximum(gate, 0, out=gate)
            gated = gate * value
            state += _affine(gated, narrowing)
            kept.append((scale, normalised, gate, value, gated))
        kept.append((state,))
        return _affine(state, last) + _START

    def gradients(self, table: Floats, errors: Floats, floors: Floats) -> list[Floats]:
        """Return each layer's gradient of the loss, by backpropagation."""
        kept: list[tuple[Floats, ...]] = []
        slope = _loss_slopes(self._forward(table, kept), errors[:, None], floors[:, None])
        _, *inner, last = self.layers
        gradients, slope = [_gradient(kept.pop()[0], slope)], slope @ last[:-1].T
        while kept:
            scale, normalised, gate, value, gated = kept.pop()
            narrowing, widening = inner.pop(), inner.pop()
            by_gated = slope @ narrowing[:-1].T
            by_halves = np.hstack([by_gated * value * (gate > 0), by_gated * gate])
            gradients += [_gradient(gated, slope), _gradient(normalised, by_halves)]
            by_normalised = by_halves @ widening[:-1].T
            along = np.vecdot(by_normalised, normalised)[:, None] / normalised.shape[1]
            slope += scale * (by_normalised - along * normalised)
        return [_gradient(table, slope), *reversed(gradients)]


@cache
def pretrained() -> list[Network]:
    """Return the networks that ship with the package. scripts/pretraining made them."""
    with np.load(WEIGHTS) as stored:  # a file for each layer, which has it for every network
        layers = [stored[name].astype(np.float32) for name in stored.files]
    return [Network(list(own)) for own in zip(*layers, strict=True)]


def _loss_slopes(outputs: Floats, errors: Floats, floors: Floats) -> Floats:
    """Return the slopes of the pinball losses, and of a loss whose optimum is the mean."""
    values = np.sinh(outputs.clip(-_WIDEST, _WIDEST))
    quantiles, slopes = values[:, 1:], np.empty_like(values)
    slopes[:, 1:] = ((errors < quantiles) - _LEVELS) * np.where(quantiles > floors, 1, _BELOW_ZERO)
    # The divisor steadies the slope, and leaves the optimum alone, as it does not see the error.
    width = np.maximum(values[:, -2:-1] - values[:, 2:3], 4) / 4
    slopes[:, :1] = _MEAN_WEIGHT * (values[:, :1] - errors) / width
    return np.asarray(slopes / len(slopes))


def _affine(inputs: Floats, layer: Floats) -> Floats:
    outputs = inputs @ layer[:-1]
    outputs += layer[-1]
    return outputs


def _gradient(inputs: Floats, slope: Floats) -> Floats:
    return np.vstack([inputs.T @ slope, slope.sum(axis=0)])

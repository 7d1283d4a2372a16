"""How a network is trained, and what it is given."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, Protocol, Self

import numpy as np
import polars as pl
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from m5lgb.data.panel import Panel
from m5lgb.settings import Settings

Batch = dict[str, np.ndarray]
Device = Literal["cpu", "gpu"]

_FEWEST_STEPS = 50


class Training(Settings):
    """Adam, with a linear warm-up and then a constant or cosine rate."""

    steps: PositiveInt = 1000  # the most batches to train on
    passes: PositiveFloat = 20  # at most so many examples for each known value: small data is quick
    batch: int = Field(256, ge=2)  # the examples in one step
    rate: PositiveFloat = 0.001  # the learning rate at its peak
    # The share of the steps over which the rate rises from 0.
    warmup: float = Field(0.05, ge=0, lt=1)
    decay: Literal["cosine", "none"] = "cosine"  # whether the rate then falls to 0, or stays
    weight_decay: NonNegativeFloat = 0.0  # the L2 penalty on the weights
    second_moment: float = Field(0.999, gt=0, lt=1)  # Adam's beta 2
    clip: PositiveFloat | None = None  # the largest size of a gradient's element; null for any
    # The steps after which the weights go halfway back: Lookahead (Zhang and others, 2019). 0 turns
    # it off.
    lookahead: NonNegativeInt = 0
    checkpoints: PositiveInt = 1  # how many of the last checkpoints are kept and averaged
    spacing: float = Field(0.03, gt=0, le=1)  # the gap between checkpoints, as a share of the steps

    def steps_for(self, history: Panel) -> int:
        known = int((history.periods - history.starts).sum())
        return min(self.steps, max(int(self.passes * known / self.batch), _FEWEST_STEPS))


class Trainable(Protocol):
    """What the training loop needs of a network's settings."""

    @property
    def training(self) -> Training: ...

    @property
    def seed(self) -> int: ...

    @property
    def device(self) -> Device: ...

    def architecture(self) -> Callable[..., Any]: ...


class Examples(Protocol):
    """A network's view of a history. It must pickle, for a cluster's sake."""

    @property
    def history(self) -> Panel: ...

    def take(self, rows: slice) -> Self: ...

    def batches(self, size: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield training batches without end, or none if there is nothing to learn from."""

    def ahead(self) -> Batch:
        """Return the batch for the horizon, series after series."""


def shuffled(rows: pl.DataFrame, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return one epoch of whole batches, as [batches, size] positions. The last wraps round."""
    return np.resize(rng.permutation(rows.height), (-(-rows.height // size), size))

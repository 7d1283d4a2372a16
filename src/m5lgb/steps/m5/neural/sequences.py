"""The settings of the sequence networks."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from m5lgb.steps.base import Probabilities
from m5lgb.steps.m5.neural.network import SequenceNetwork
from m5lgb.steps.m5.neural.windows import Input


class DeepARSettings(SequenceNetwork):
    layers: tuple[PositiveInt, ...] = Field((64, 64), min_length=1)  # the units in each LSTM layer
    # The Tweedie variance power: near 1 is Poisson, near 2 gamma.
    power: float = Field(1.2, gt=1, lt=2)
    paths: PositiveInt = 20  # how many simulated paths are averaged


class Seq2SeqSettings(SequenceNetwork):
    # The units in each LSTM layer of the encoder, and of the decoder.
    layers: tuple[PositiveInt, ...] = Field((16,), min_length=1)
    # The distribution of sales, which sets the loss.
    likelihood: Literal["student_t", "negative_binomial", "hurdle_poisson", "squared"] = "squared"
    degrees: PositiveFloat = 5.0  # of freedom, for student_t
    quantiles: Probabilities = ()  # the probabilities to forecast, besides the mean
    weekday_heads: bool = False  # an output layer for each weekday, which sees its mean sales
    head: PositiveInt | None = None  # the units of a tanh layer before the output; null for none

    @model_validator(mode="after")
    def _quantiles_need_a_law(self) -> Self:
        if self.quantiles and self.likelihood not in ("student_t", "negative_binomial"):
            raise ValueError("`quantiles` need likelihood=student_t or negative_binomial.")
        return self

    def probabilities(self) -> tuple[float, ...]:
        return self.quantiles


class NBeatsSettings(SequenceNetwork):
    inputs: tuple[Input, ...] = Field((), max_length=0)  # must stay empty: it reads sales alone
    context: PositiveInt = 196  # the periods of history at hand; at least the longest of `contexts`
    # The periods that a run reads; the runs take these in turn.
    contexts: tuple[PositiveInt, ...] = Field((84, 140, 196), min_length=1)
    blocks: PositiveInt = 6  # how many are stacked
    width: PositiveInt = 256  # the units in each of a block's four layers
    basis: PositiveInt = 32  # the coefficients from which a block builds its backcast or forecast

    @model_validator(mode="after")
    def _contexts_fit(self) -> Self:
        if max(self.contexts) > self.context:
            raise ValueError(f"`context` must be at least the longest of {list(self.contexts)}.")
        return self

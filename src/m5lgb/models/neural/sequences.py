"""The settings of the sequence networks."""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from m5lgb.models.base import Probabilities
from m5lgb.models.neural.network import SequenceNetwork
from m5lgb.models.neural.windows import Input


class DeepAR(SequenceNetwork):
    """LSTM layers give each period's Tweedie mean from the sales before it (Salinas and others,
    2020). Over the horizon, in training too, a random draw takes the place of those sales: the
    rolled feedback of mf, third in M5 Accuracy.
    """

    kind: Literal["deepar"] = "deepar"
    layers: tuple[PositiveInt, ...] = Field((64, 64), min_length=1)
    power: float = Field(1.2, gt=1, lt=2)
    paths: PositiveInt = 20  # whose means are averaged

    def architecture(self) -> Callable[..., Any]:
        from m5lgb.models.neural.nets.deepar import DeepARNet

        return DeepARNet


class Seq2Seq(SequenceNetwork):
    """An LSTM encoder reads the context, and its state starts a decoder that reads the horizon's
    inputs (Sutskever and others, 2014). Nothing is fed back.

    student_t, negative_binomial   give `quantiles` too
    hurdle_poisson                 the chance of a zero, and a Poisson loss on the other periods
    squared                        squared error
    """

    kind: Literal["seq2seq"] = "seq2seq"
    layers: tuple[PositiveInt, ...] = Field((16,), min_length=1)
    likelihood: Literal["student_t", "negative_binomial", "hurdle_poisson", "squared"] = "squared"
    degrees: PositiveFloat = 5.0  # of the t law
    quantiles: Probabilities = ()
    weekday_heads: bool = False  # an output layer for each weekday, which sees its mean sales
    head: PositiveInt | None = None  # tanh units before the output

    @model_validator(mode="after")
    def _quantiles_need_a_law(self) -> Self:
        if self.quantiles and self.likelihood not in ("student_t", "negative_binomial"):
            raise ValueError("`quantiles` need likelihood=student_t or negative_binomial.")
        return self

    def probabilities(self) -> tuple[float, ...]:
        return self.quantiles

    def architecture(self) -> Callable[..., Any]:
        from m5lgb.models.neural.nets.seq2seq import Seq2SeqNet

        return Seq2SeqNet


class NBeats(SequenceNetwork):
    """Generic N-BEATS with the sMAPE loss (Oreshkin and others, 2020), on sales alone.

    Each block takes its backcast from the input, and adds its forecast to the output. The runs
    take the `contexts` in turn.
    """

    kind: Literal["nbeats"] = "nbeats"
    inputs: tuple[Input, ...] = Field((), max_length=0)
    context: PositiveInt = 196  # the longest
    contexts: tuple[PositiveInt, ...] = Field((84, 140, 196), min_length=1)
    blocks: PositiveInt = 6
    width: PositiveInt = 256
    basis: PositiveInt = 32

    @model_validator(mode="after")
    def _contexts_fit(self) -> Self:
        if max(self.contexts) > self.context:
            raise ValueError(f"`context` must be at least the longest of {list(self.contexts)}.")
        return self

    def architecture(self) -> Callable[..., Any]:
        from m5lgb.models.neural.nets.nbeats import NBeatsNet

        return NBeatsNet

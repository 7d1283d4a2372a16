"""The kinds of network. Each joins its settings to its layers, which import PyTorch."""

from collections.abc import Callable
from typing import Any, Literal

from m5lgb.steps.m5.neural.sequences import DeepARSettings, NBeatsSettings, Seq2SeqSettings
from m5lgb.steps.m5.neural.tabular import FeedForwardSettings


class DeepAR(DeepARSettings):
    """LSTM layers give each period's Tweedie mean from the sales before it (Salinas and others,
    2020). Over the horizon, in training too, a random draw takes the place of those sales: the
    rolled feedback of mf, third in M5 Accuracy.
    """

    kind: Literal["deepar"] = "deepar"

    def architecture(self) -> Callable[..., Any]:
        from m5lgb.steps.m5.neural.nets.deepar import DeepARNet

        return DeepARNet


class Seq2Seq(Seq2SeqSettings):
    """An LSTM encoder reads the context, and its state starts a decoder that reads the horizon's
    inputs (Sutskever and others, 2014). Nothing is fed back.

    student_t, negative_binomial   give `quantiles` too
    hurdle_poisson                 the chance of a zero, and a Poisson loss on the other periods
    squared                        squared error
    """

    kind: Literal["seq2seq"] = "seq2seq"

    def architecture(self) -> Callable[..., Any]:
        from m5lgb.steps.m5.neural.nets.seq2seq import Seq2SeqNet

        return Seq2SeqNet


class NBeats(NBeatsSettings):
    """Generic N-BEATS with the sMAPE loss (Oreshkin and others, 2020), on sales alone.

    Each block takes its backcast from the input, and adds its forecast to the output. The runs
    take the `contexts` in turn.
    """

    kind: Literal["nbeats"] = "nbeats"

    def architecture(self) -> Callable[..., Any]:
        from m5lgb.steps.m5.neural.nets.nbeats import NBeatsNet

        return NBeatsNet


class FeedForward(FeedForwardSettings):
    """ReLU layers with batch normalisation, and an embedding for each category. Like a single
    block of LightGBM, every period is forecast from sales that are a whole horizon old.
    """

    kind: Literal["feed_forward"] = "feed_forward"

    def architecture(self) -> Callable[..., Any]:
        from m5lgb.steps.m5.neural.nets.feed_forward import FeedForwardNet

        return FeedForwardNet

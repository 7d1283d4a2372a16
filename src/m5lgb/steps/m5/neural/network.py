"""What every network shares: its runs are tasks, and its weights are stored as arrays."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from m5lgb.data.arrays import chunks
from m5lgb.data.factors import Factors
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.work import Work
from m5lgb.features.calendar import Known
from m5lgb.steps.base import Learner
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.lightgbm.sampling import Sampling
from m5lgb.steps.m5.neural import windows
from m5lgb.steps.m5.neural.settings import Device, Examples, Training

_SHARE = 1024  # series in one forecasting task


class Network(Learner):
    """The mean or median of `runs` networks with different seeds, and of their checkpoints."""

    traits = Learner.traits.but(extra=("neural", "torch"))

    rows: Sampling = Sampling()  # which examples are drawn for one epoch
    training: Training = Training()  # the optimiser, and how long it runs
    dropout: float = Field(0.0, ge=0, lt=1)  # the share of units that is dropped in training
    runs: PositiveInt = 1  # how many networks are trained, each from its own seed
    average: Literal["mean", "median"] = "mean"  # how their forecasts are combined
    seed: NonNegativeInt = 0  # fixes the first weights and all random draws
    device: Device = "cpu"  # where they run; `gpu` falls back on the processor if there is none

    @abstractmethod
    def describe(self, history: Panel) -> Tree:
        """Return what the examples depend on besides the history."""

    @abstractmethod
    def examples(self, history: Panel, described: Tree) -> Examples: ...

    @abstractmethod
    def architecture(self) -> Callable[..., Any]:
        """Return the class of its layers. Only this imports PyTorch."""

    def probabilities(self) -> tuple[float, ...]:
        return ()

    def learn(self, history: Panel, work: Work) -> Tree:
        described = self.describe(history)
        examples = self.examples(history, described)
        runs = work.map(
            f"Training {self.kind}",
            ("fit", self.plain(), history.fingerprint),
            self.runs,
            lambda run: _Fit(self, described, examples, run),
        )
        return {"described": described, "runs": runs}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        examples = self.examples(history, state["described"])
        spans = list(chunks(len(history), _SHARE))
        parts = work.map(
            f"Forecasting with {self.kind}",
            ("predict", self.plain(), state, history.fingerprint),
            len(spans),
            lambda index: _Prediction(self, state, examples.take(spans[index])),
        )
        values = np.concatenate([result["values"] for result in parts])
        return from_series(history, values, self.probabilities())


class SequenceNetwork(Network):
    """Reads a window of `context` periods, with the `inputs` of those and of the horizon."""

    traits = Network.traits.but(takes_offsets=True)
    context: PositiveInt = 28  # the periods of history that the network reads
    # What it is told besides the sales.
    inputs: tuple[windows.Input, ...] = ("weekday", "day", "events", "known", "price", "summary")
    known: Known = Known()  # which columns the input `known` holds, by `names` and `without`
    identity: dict[str, PositiveInt] = {}  # columns or roles, with the sizes of their embeddings
    scaled: bool = True  # sales are divided by their recent level, and the output starts from it

    def describe(self, history: Panel) -> Tree:
        described = windows.describe(history, self.inputs, self.known, list(self.identity))
        sizes = {history.find(name): size for name, size in self.identity.items()}
        return described | {
            "embeddings": [sizes[name] for name in described["identity"]],
        }

    def examples(self, history: Panel, described: Tree) -> Examples:
        factors = history.factors or Factors.ones(len(history), len(history.dates))
        return windows.Windows(history, factors, described, self.inputs, self.context, self.rows)


@dataclass(frozen=True, eq=False)
class _Fit:
    model: Network
    described: Tree
    examples: Examples
    run: int

    def __call__(self, threads: int) -> Tree:
        from m5lgb.steps.m5.neural.nets.loop import train

        return {"checkpoints": train(self.model, self.described, self.examples, self.run)}


@dataclass(frozen=True, eq=False)
class _Prediction:
    model: Network
    state: Tree
    examples: Examples

    def __call__(self, threads: int) -> Tree:
        from m5lgb.steps.m5.neural.nets.loop import outputs

        history, batch = self.examples.history, self.examples.ahead()
        shape = (len(history), history.horizon, 1 + len(self.model.probabilities()))
        each = [
            outputs(self.model, self.state["described"], weights, batch, run).reshape(shape)
            for run, trained in enumerate(self.state["runs"])
            for weights in trained["checkpoints"]
        ]
        average = np.median if self.model.average == "median" else np.mean
        return {"values": average(each or [np.full(shape, np.nan)], axis=0).astype(np.float32)}

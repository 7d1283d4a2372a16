"""The one training loop, and the way from stored weights to a forecast."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from threading import Lock
from typing import Any

import numpy as np
import torch

from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.steps.m5.neural.nets.parts import Net, Tensors
from m5lgb.steps.m5.neural.settings import Batch, Device, Examples, Trainable, Training

log = logging.getLogger(__name__)

_INITIALISING = Lock()  # layers draw their first weights from the process's generator


def train(model: Trainable, described: Tree, examples: Examples, run: int) -> list[Tree]:
    """Return one run's checkpoints, or none if the history holds no example."""
    training, device = model.training, _device(model.device)
    steps = training.steps_for(examples.history)
    batches = examples.batches(training.batch, np.random.default_rng([model.seed, run, 1]))
    if (first := next(batches, None)) is None:
        return []
    apart = max(round(training.spacing * steps), 1)
    kept, checkpoints = range(steps, 0, -apart)[: training.checkpoints], []
    with _one_thread():
        net = _built(model, described, first, run).to(device)
        optimiser = _Optimiser(net, training, steps)
        for step, batch in enumerate(islice(chain([first], batches), steps), 1):
            optimiser.step(net.loss(_tensors(batch, device)), step)
            if step in kept:
                checkpoints.append(_weights(net))
    return checkpoints


def outputs(model: Trainable, described: Tree, weights: Tree, batch: Batch, run: int) -> np.ndarray:
    device = _device(model.device)
    with _one_thread(), torch.no_grad():
        net = _built(model, described, batch, run)
        _load(net, weights)
        return np.asarray(net.to(device).eval().outputs(_tensors(batch, device)))


class _Optimiser:
    def __init__(self, net: Net, training: Training, steps: int) -> None:
        self.training, self.steps, self.parameters = training, steps, list(net.parameters())
        self.adam = torch.optim.Adam(
            self.parameters,
            betas=(0.9, training.second_moment),
            weight_decay=training.weight_decay,
            fused=True,
        )
        self.slow = [p.detach().clone() for p in self.parameters if training.lookahead]

    def step(self, loss: torch.Tensor, number: int) -> None:
        if not loss.isfinite():
            raise InputError("The network's loss is not finite. Lower its training.rate.")
        self.adam.zero_grad()
        loss.backward()
        if self.training.clip:
            torch.nn.utils.clip_grad_value_(self.parameters, self.training.clip)
        self.adam.param_groups[0]["lr"] = self._rate(number)
        self.adam.step()
        if self.slow and number % self.training.lookahead == 0:
            for slow, fast in zip(self.slow, self.parameters, strict=True):
                fast.data.copy_(slow.lerp_(fast.data, 0.5))

    def _rate(self, number: int) -> float:
        rising = min(number / max(self.training.warmup * self.steps, 1), 1)
        falling = (1 + math.cos(math.pi * (number - 1) / self.steps)) / 2
        return self.training.rate * rising * (falling if self.training.decay == "cosine" else 1)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Use one thread, so that sums come in one order. Runs and series go side by side instead."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _built(model: Trainable, described: Tree, example: Batch, run: int) -> Net:
    rng = np.random.default_rng([model.seed, run])
    first = _tensors({name: values[:1] for name, values in example.items()}, "cpu")
    with _INITIALISING, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(rng.integers(2**62)))
        net: Net = model.architecture()(model, described, first, run)
    net.rng = rng
    return net


def _device(wanted: Device) -> Any:
    if wanted == "gpu":
        if accelerator := torch.accelerator.current_accelerator(check_available=True):
            return accelerator
        log.info("There is no GPU, so the networks run on the processor.")
    return "cpu"


def _tensors(batch: Batch, device: Any) -> Tensors:
    typed = {n: v.astype(np.int64 if v.dtype.kind == "i" else np.float32) for n, v in batch.items()}
    return {name: torch.from_numpy(values).to(device) for name, values in typed.items()}


def _weights(net: Net) -> Tree:
    state = net.state_dict()
    values = torch.cat([tensor.float().ravel() for tensor in state.values()])
    shapes = {name: list(tensor.shape) for name, tensor in state.items()}
    return {"shapes": shapes, "values": values.cpu().numpy()}


def _load(net: Net, weights: Tree) -> None:
    shapes = weights["shapes"]
    if shapes != {name: list(tensor.shape) for name, tensor in net.state_dict().items()}:
        raise InputError("The saved network does not fit this data or this m5lgb. Train again.")
    pieces = torch.tensor(weights["values"]).split([math.prod(shape) for shape in shapes.values()])
    net.load_state_dict({n: p.reshape(shapes[n]) for n, p in zip(shapes, pieces, strict=True)})

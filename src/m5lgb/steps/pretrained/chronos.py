"""Amazon's Chronos models (Ansari and others, 2024 and 2025), which forecast with no training."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from m5lgb.data.arrays import Floats, chunks
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.execution.work import Work
from m5lgb.steps.base import Learner
from m5lgb.steps.completion import from_series
from m5lgb.steps.distribution import at_probabilities
from m5lgb.steps.forecast import Forecast

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # which every such model gives
_BATCH = 64
# A mean is that of the quantiles at the middles of so many equal shares of the probability.
_SHARES = ((np.arange(500) + 0.5) / 500).tolist()


class Pretrained(Learner):
    """A Chronos model forecasts each series alone, with no training: its mean and deciles.

    The weights are not stored with a run: their name and revision are.
    """

    traits = Learner.traits.but(
        extra=("pretrained", "chronos"), by_shard=True, univariate=True, keeps_level=True
    )

    kind: Literal["pretrained"] = "pretrained"
    name: str = "amazon/chronos-2"  # the model on the Hugging Face hub, or its folder
    revision: str | None = None  # the hub's commit, branch or tag; null for the latest
    periods: PositiveInt = 512  # how many of the latest the model reads
    least_mean: NonNegativeFloat = 0.0  # series that sell less get their mean, which saves time

    def learn(self, history: Panel, work: Work) -> Tree:
        from huggingface_hub import hf_hub_download

        _pipeline(self.name, self.revision)
        if Path(self.name).expanduser().is_dir():
            return {"revision": None}
        # The hub's cache keeps each file in a folder that is named after its commit.
        config = hf_hub_download(
            self.name, "config.json", revision=self.revision, local_files_only=True
        )
        return {"revision": Path(config).parent.name}

    def is_item_separable(self, state: Tree) -> bool:
        return True

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        chosen = np.flatnonzero(
            history.tail(self.periods).mean_demand >= max(self.least_mean, 1e-9)
        )
        batches = [chosen[span] for span in chunks(len(chosen), _BATCH)]

        def task(index: int) -> _Forecasting:
            sales = history.demand(batches[index], self.periods)
            return _Forecasting(self.name, state["revision"], sales, history.horizon)

        key = (self.plain(), state, history.fingerprint)
        values = np.full((len(history), history.horizon, 1 + len(DECILES)), np.nan, np.float32)
        results = work.map(f"Forecasting with {self.name}", key, len(batches), task)
        for rows, result in zip(batches, results, strict=True):
            values[rows] = result["values"]
        return from_series(history, values, DECILES)


@dataclass(frozen=True, eq=False)
class _Forecasting:
    name: str
    revision: str | None
    sales: Floats
    horizon: int

    def __call__(self, threads: int) -> Tree:
        import torch

        pipeline, before = _pipeline(self.name, self.revision), torch.get_num_threads()
        series = [torch.tensor(row, dtype=torch.float32) for row in self.sales]
        # Some models know quantiles beyond the deciles, where lumpy sales have much of their mean.
        known = sorted({*DECILES, *getattr(pipeline, "quantiles", ())})
        torch.set_num_threads(threads)
        try:
            each, _ = pipeline.predict_quantiles(series, self.horizon, known)
        finally:
            torch.set_num_threads(before)
        quantiles = np.maximum([one.numpy().reshape(self.horizon, -1) for one in each], 0)
        mean = at_probabilities(np.sort(quantiles), known, _SHARES).mean(axis=2)
        return {"values": np.dstack([mean, quantiles[..., np.isin(known, DECILES)]])}


@lru_cache(2)  # the revision as it was asked for, and as it was stored
def _pipeline(name: str, revision: str | None) -> Any:
    """Load a model. Only safetensors are read, and no code that comes with the weights is run."""
    from chronos import BaseChronosPipeline

    folder = Path(name).expanduser()
    try:
        source = str(folder) if folder.is_dir() else name
        options = {"revision": revision, "use_safetensors": True, "trust_remote_code": False}
        return BaseChronosPipeline.from_pretrained(source, device_map="cpu", **options)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The pretrained model {name} could not be loaded ({str(error).splitlines()[0]}). "
            "Check its name and the connection to the Hugging Face hub, or download it elsewhere "
            "and give its folder as its `name`."
        ) from None

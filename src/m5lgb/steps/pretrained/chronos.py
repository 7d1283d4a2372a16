"""Amazon's Chronos models (Ansari and others, 2024 and 2025), which forecast with no training."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from m5lgb.data.arrays import Floats, Ints, chunks
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.execution.work import Work
from m5lgb.features.calendar import Known
from m5lgb.steps.base import Learner
from m5lgb.steps.completion import from_series
from m5lgb.steps.distribution import at_probabilities
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.traits import Traits

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # which every such model gives
_BATCH = 64
_TRAITS = Learner.traits.but(extra=("pretrained", "chronos"), by_shard=True, keeps_level=True)
# A mean is that of the quantiles at the middles of so many equal shares of the probability.
_SHARES = ((np.arange(500) + 0.5) / 500).tolist()


class Pretrained(Learner):
    """A Chronos model forecasts each series from its own history and plans, with no training.

    It gives the mean and deciles. The weights are not stored with a run: their name and
    revision are.
    """

    kind: Literal["pretrained"] = "pretrained"
    name: str = "amazon/chronos-2"  # the model on the Hugging Face hub, or its folder
    revision: str | None = None  # the hub's commit, branch or tag; null for the latest
    # How many of the latest the model reads; null for all that it can: 8,192 in Chronos-2.
    periods: PositiveInt | None = None
    # The known columns that Chronos-2 reads, beside planned prices and past columns. Each takes
    # as long as the sales do. With null, and in other models, it reads the sales alone.
    covariates: Known | None = Known(without=("snap_[A-Z][A-Z]",))
    least_mean: NonNegativeFloat = 0.0  # series that sell less get their mean, which saves time

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return _TRAITS.but(univariate=self.covariates is None)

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
        read = history.tail(self.periods or history.periods)
        chosen = np.flatnonzero(read.mean_demand >= max(self.least_mean, 1e-9))
        batches = [chosen[span] for span in chunks(len(chosen), _BATCH)]

        def task(index: int) -> _Forecasting:
            sales = history.demand(batches[index], self.periods)
            covariates = self._covariates(read, batches[index])
            return _Forecasting(self.name, state["revision"], sales, covariates, history.horizon)

        key = (self.plain(), state, history.fingerprint)
        values = np.full((len(history), history.horizon, 1 + len(DECILES)), np.nan, np.float32)
        results = work.map(f"Forecasting with {self.name}", key, len(batches), task)
        for rows, result in zip(batches, results, strict=True):
            values[rows] = result["values"]
        return from_series(history, values, DECILES)

    def _covariates(self, history: Panel, rows: Ints) -> dict[str, Floats]:
        """Return these series' other columns. Those that are known ahead cover the horizon too."""
        if (known := self.covariates) is None:
            return {}
        grids = {f"past {name}": grid for name, grid in history.past.items()}
        grids |= {f"known {n}": grid for n, grid in history.known.items() if known.wants(n)}
        grids |= {"price": history.prices} if history.prices and history.planned else {}
        return {name: grid.take(rows).dense() for name, grid in grids.items()}


@dataclass(frozen=True, eq=False)
class _Forecasting:
    name: str
    revision: str | None
    sales: Floats
    covariates: dict[str, Floats]
    horizon: int

    def __call__(self, threads: int) -> Tree:
        import torch
        from chronos import Chronos2Pipeline

        pipeline, before = _pipeline(self.name, self.revision), torch.get_num_threads()
        series: list[Any] = [torch.tensor(row, dtype=torch.float32) for row in self.sales]
        if self.covariates and isinstance(pipeline, Chronos2Pipeline):
            series = [{"target": one, **self._covariates_of(row)} for row, one in enumerate(series)]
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

    def _covariates_of(self, row: int) -> dict[str, dict[str, Floats]]:
        periods, columns = self.sales.shape[1], self.covariates.items()
        ahead = {name: one[row, periods:] for name, one in columns if one.shape[1] > periods}
        past = {name: one[row, :periods] for name, one in columns}
        return {"past_covariates": past, "future_covariates": ahead}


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

"""Quantiles built on simple exponential smoothing, with its rate and start fitted freely."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from m5lgb.data.arrays import Floats, divide, known_mean, row_quantiles
from m5lgb.data.storage import Tree
from m5lgb.steps.m5.benchmarks import smoothing
from m5lgb.steps.m5.benchmarks.base import Batch, QuantileMethod

_SHORTEST_TRAINING = 10


class NormalSES(QuantileMethod):
    """Normal quantiles around simple exponential smoothing, from its one-step errors."""

    kind: Literal["quantile_ses"] = "quantile_ses"

    def compute(self, batch: Batch) -> Tree:
        alpha, levels = smoothing.fitted_freely(batch.sales)
        errors = batch.sales - levels[:, :-1]
        variance = divide(np.nansum(errors**2, axis=1), (~np.isnan(errors)).sum(axis=1) - 2, np.nan)
        growth = 1 + np.arange(batch.horizon) * alpha[:, None] ** 2
        return self._normal(batch.flat(levels[:, -1]), np.sqrt(variance[:, None] * growth))


class EmpiricalSES(QuantileMethod):
    """The forecast plus quantiles of its one-step errors."""

    kind: Literal["quantile_ses_emp"] = "quantile_ses_emp"

    def compute(self, batch: Batch) -> Tree:
        levels = smoothing.fitted_freely(batch.sales)[1]
        errors = row_quantiles(batch.sales - levels[:, :-1], self.quantiles, unbiased=True)
        return {"mean": batch.flat(levels[:, -1]), "quantiles": batch.flat(levels[:, -1:] + errors)}


class SimulatedSES(QuantileMethod):
    """The forecast plus quantiles of its errors from earlier origins. The rate is fitted once."""

    kind: Literal["quantile_ses_sim"] = "quantile_ses_sim"
    overlapping: bool  # take an origin at every period, in place of one for each horizon
    by_horizon: bool  # keep each step ahead's errors apart, in place of pooling them
    windows: PositiveInt = 100  # the most origins to take errors from

    def compute(self, batch: Batch) -> Tree:
        levels, (count, periods) = smoothing.fitted_freely(batch.sales)[1], batch.sales.shape
        origins = np.arange(periods - batch.horizon, 0, -1 if self.overlapping else -batch.horizon)
        origins = origins[: self.windows]
        seen = origins - np.isnan(batch.sales).sum(axis=1, keepdims=True)
        forecasts = np.where(seen >= _SHORTEST_TRAINING, levels[:, origins], np.nan)
        errors = batch.sales[:, np.arange(batch.horizon)[:, None] + origins] - forecasts[:, None]
        errors = np.pad(errors, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)  # never empty
        rows = count * batch.horizon if self.by_horizon else count
        spread = row_quantiles(errors.reshape(rows, -1), self.quantiles, unbiased=True)
        mean = batch.flat(levels[:, -1])
        return {
            "mean": mean,
            "quantiles": mean[..., None] + spread.reshape(count, -1, spread.shape[1]),
        }


class WindowedSES(QuantileMethod):
    """Smooths the series of each quantile over windows one horizon long."""

    kind: Literal["quantile_ses_qee"] = "quantile_ses_qee"
    loss: Literal["mse", "pinball"]  # what the smoothing rate is chosen to minimise

    def compute(self, batch: Batch) -> Tree:
        padding = ((0, 0), (-batch.sales.shape[1] % batch.horizon, 0))
        windows = np.pad(batch.sales, padding, constant_values=np.nan).reshape(-1, batch.horizon)
        by_window = row_quantiles(windows, self.quantiles, unbiased=True)
        by_window[np.isnan(windows).any(axis=1)] = np.nan
        paths = by_window.reshape(len(batch.sales), -1, len(self.quantiles))
        last = [self._smoothed(paths[..., i], p) for i, p in enumerate(self.quantiles)]
        recent = known_mean(batch.sales[:, -batch.horizon :])
        return {"mean": batch.flat(recent), "quantiles": batch.flat(np.stack(last, axis=1))}

    def _smoothed(self, path: Floats, probability: float) -> Floats:
        rates = np.linspace(0.02, 1, 50)[:, None] + np.zeros(len(path))
        levels = smoothing.levels(path, rates)  # [series, rates, windows + 1]
        error = path[:, None] - levels[..., :-1]
        loss = error**2 if self.loss == "mse" else error * (probability - (error < 0))
        return np.asarray(levels[np.arange(len(path)), np.nansum(loss, axis=2).argmin(axis=1), -1])

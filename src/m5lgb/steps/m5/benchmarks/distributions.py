"""Quantiles of the whole history: empirical, Poisson and negative binomial."""

from typing import Literal

import numpy as np
import scipy
from scipy import special

from m5lgb.data.arrays import Floats, divide, known_mean, row_quantiles
from m5lgb.data.storage import Tree
from m5lgb.steps.m5.benchmarks.base import Batch, QuantileMethod


def _unchanging(batch: Batch, quantiles: Floats) -> Tree:
    return {"mean": batch.flat(known_mean(batch.sales)), "quantiles": batch.flat(quantiles)}


class Kernel(QuantileMethod):
    """M5's name for linearly interpolated empirical quantiles. No kernel is involved."""

    kind: Literal["quantile_kernel"] = "quantile_kernel"

    def compute(self, batch: Batch) -> Tree:
        return _unchanging(batch, row_quantiles(batch.sales, self.quantiles))


class Empirical(QuantileMethod):
    """Median-unbiased empirical quantiles (R's type 8)."""

    kind: Literal["quantile_qee"] = "quantile_qee"

    def compute(self, batch: Batch) -> Tree:
        return _unchanging(batch, row_quantiles(batch.sales, self.quantiles, unbiased=True))


class Poisson(QuantileMethod):
    """The quantiles of a Poisson distribution with the mean of the node's history."""

    kind: Literal["quantile_poisson"] = "quantile_poisson"

    def compute(self, batch: Batch) -> Tree:
        mean = known_mean(batch.sales)[:, None]
        return _unchanging(batch, scipy.stats.poisson.ppf(self.quantiles, mean))


class FittedNegativeBinomial(QuantileMethod):
    """Maximum likelihood. A series with no more variance than Poisson's is taken as Poisson."""

    kind: Literal["quantile_nb"] = "quantile_nb"

    def compute(self, batch: Batch) -> Tree:
        sales = batch.sales.astype(np.float64)
        mean = known_mean(sales)
        wide = known_mean((sales - mean[:, None]) ** 2) > mean
        quantiles = scipy.stats.poisson.ppf(self.quantiles, mean[:, None])
        size = likeliest_size(sales[wide])[:, None]
        quantiles[wide] = scipy.stats.nbinom.ppf(
            self.quantiles, size, size / (size + mean[wide, None])
        )
        return _unchanging(batch, quantiles)


def likeliest_size(sales: Floats) -> Floats:
    """Return each series' likeliest size, by bisecting the slope of the likelihood."""
    ordered = np.sort(sales, axis=1)
    starts = np.flatnonzero(np.diff(ordered, axis=1, prepend=-1) != 0)
    counts, values = np.diff(starts, append=ordered.size), ordered.ravel()[starts]
    known = ~np.isnan(values)
    rows, counts, values = starts[known] // ordered.shape[1], counts[known], values[known]
    mean, total = known_mean(sales), np.bincount(rows, counts, len(sales))
    low, high = np.full(len(sales), -12.0), np.full(len(sales), 16.0)
    for _ in range(32):
        middle = (low + high) / 2
        size = np.exp(middle)
        spread = np.bincount(rows, counts * special.digamma(values + size[rows]), len(sales))
        rising = divide(spread, total) - special.digamma(size) > np.log1p(mean / size)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.asarray(np.exp(low))

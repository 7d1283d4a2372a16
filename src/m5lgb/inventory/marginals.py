"""The distribution of one period's demand, in the form that suits each series.

- Steady sellers have the forecast's quantiles, joined by straight lines on normal scores.
- Slow sellers have a negative binomial with the forecast's mean. Quantiles of 0, 0 and 1 are too
  coarse to give that mean, and over a week it is the mean that decides.
- Lumpy sellers sell nothing, or one of their own past sizes, as often as gives the forecast's mean.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy
from scipy import special

from m5lgb.data.arrays import Bools, Floats, Ints, chunks, divide
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.steps.distribution import interpolation
from m5lgb.steps.forecast import Forecast

_SLOW = 3.0  # lots a period; above this, whole-number quantiles are fine enough
_MEANS = np.r_[0, np.geomspace(1e-3, _SLOW, 270)]  # of the tabulated laws, 3% apart
_OVERDISPERSIONS = np.array([0.01, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 4.5, 7])  # see `_laws`
_FEWEST_PERIODS = 36  # of history for the sizes, where a year has fewer
_FEWEST_SALES = 6  # that must share a divisor before it is believed; chance gives 1 in 60
_LUMP = 3.0  # units in the mean sale of a lumpy seller
_ISOLATED = 1 / 3  # of its sales are followed by none; closed weekends alone give a fifth
_FRACTIONAL = 0.2  # of the sales; fewer are the odd half loaf


@dataclass(frozen=True, eq=False)
class Habits:
    """How each series has sold in the last year."""

    counted: Bools  # in whole units
    lot: Floats  # the number of which all its sales are multiples
    lumpy: Bools

    @classmethod
    def from_sales(cls, sales: Floats) -> "Habits":
        sizes = np.fmax(sales, 0)
        count = np.count_nonzero(sizes, axis=1)
        whole = np.rint(sizes)
        counted = np.count_nonzero(sizes != whole, axis=1) <= _FRACTIONAL * count
        isolated = np.count_nonzero((sales[:, :-1] > 0) & (sales[:, 1:] == 0), axis=1)
        large = ~counted | (sizes.sum(axis=1) >= _LUMP * count)
        lumpy = large & (count > 1) & (isolated >= _ISOLATED * count)
        in_lots = counted & (count >= _FEWEST_SALES) & ~(whole == 1).any(axis=1)
        lot = np.ones(len(sales), np.float32)
        lot[in_lots] = np.gcd.reduce(whole[in_lots].astype(np.int64), axis=1).clip(1)
        return cls(counted, lot, lumpy)


class Marginals:
    def __init__(self, history: Panel, forecast: Forecast) -> None:
        if forecast.quantiles is None or len(forecast.probabilities) < 2:
            raise InputError(
                "Stock needs a run with two or more quantiles, as do paths. Train one with "
                "+experiment=best, +experiment=quick or model=benchmark/quantile_nb."
            )
        self.probabilities = forecast.probabilities
        self.quantiles = forecast.quantiles[history.hierarchy.bottom]
        self.mean = forecast.mean[history.hierarchy.bottom]
        self._sales = history.sales[:, -max(history.frequency.year, _FEWEST_PERIODS) :]
        habits = (
            vars(Habits.from_sales(self._sales[rows])).values() for rows in chunks(len(history))
        )
        self.habits = Habits(*map(np.concatenate, zip(*habits, strict=True)))

    def outcomes(self, rows: Ints, steps: Ints, count: int) -> Floats:
        """Return equally likely demands in rising order, as [steps, rows, count]."""
        lot, cells = self.habits.lot[rows, None], (rows, steps[:, None])
        counted, lumpy = self.habits.counted[rows], self.habits.lumpy[rows]
        mean, quantiles = self._lots[cells], self.quantiles[cells] / lot
        slow = (mean < _SLOW) & counted & ~lumpy
        laws = _tabulated_outcomes(count)[_nearest_mean(mean), self._dispersion[rows]]
        laws[~slow] = np.maximum(quantiles[~slow] @ _lines(self.probabilities, count), 0)
        if lumpy.any():
            sizes = np.sort(np.fmax(self._sales[rows[lumpy]], 0), axis=1) / lot[lumpy]
            laws[:, lumpy] = _lumps(sizes, mean[:, lumpy], laws[:, lumpy])
        np.rint(laws, out=laws, where=bool(counted.all()) or counted[:, None])
        return np.asarray(laws * lot)

    @cached_property
    def _lots(self) -> Floats:
        """The mean in lots, as [series, horizon].

        A mean that the quantiles rule out, as when a model gives its median for it, yields to them.
        """
        least = self.quantiles @ np.diff([*self.probabilities, 1]).astype(np.float32)
        mean, ruled_out = self.mean.copy(), self.mean < least / 2
        joined = self.quantiles[ruled_out] @ _lines(self.probabilities, 64)
        mean[ruled_out] = np.maximum(joined, 0).mean(axis=1)
        return mean / self.habits.lot[:, None]

    @cached_property
    def _dispersion(self) -> Ints:
        """Each series' tabulated dispersion, whose quantiles are nearest the forecast's."""
        table, nearest = _tabulated_quantiles(self.probabilities), []
        for rows in chunks(len(self.mean)):
            mean = self._lots[rows, :: max(self.mean.shape[1] // 8, 1)]
            given = self.quantiles[rows, :: max(self.mean.shape[1] // 8, 1)]
            given = given / self.habits.lot[rows, None, None]
            gaps = table[_nearest_mean(mean)] - given[:, :, None]
            misfit = np.einsum("sp,spdq->sd", (mean < _SLOW).astype(np.float32), np.abs(gaps))
            nearest.append(misfit.argmin(axis=1))
        return np.concatenate(nearest)


def _lumps(sizes: Floats, mean: Floats, smooth: Floats) -> Floats:
    """Return lumpy demand, from past `sizes` in rising order and the forecast's `smooth` draws."""
    sales = np.count_nonzero(sizes, axis=1)
    usual = sizes.sum(axis=1) / sales
    # Where the forecast knows the day, as of a Sunday paper, a sale is as sure as it says.
    foreseen = (smooth > usual[:, None] / 2).mean(axis=2)
    chance = np.maximum(mean / usual, foreseen).clip(max=1)[..., None]
    from_top = divide(1 - _midpoints(smooth.shape[2]), chance, 1)
    place = sizes.shape[1] - 1 - (from_top.clip(max=0.9999) * sales[:, None]).astype(int)
    drawn = sizes[np.arange(len(sizes))[:, None], place] * (from_top < 1)
    return np.asarray(drawn * divide(mean[..., None], chance * usual[:, None]))


def _midpoints(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _nearest_mean(mean: Floats) -> Ints:
    return np.searchsorted((_MEANS[1:] + _MEANS[:-1]) / 2, mean)


@cache
def _lines(probabilities: tuple[float, ...], count: int) -> Floats:
    return interpolation(probabilities, special.ndtri(_midpoints(count))).astype(np.float32)


@cache
def _tabulated_outcomes(count: int) -> Floats:
    return _tabulated_quantiles(tuple(_midpoints(count)))


@cache
def _tabulated_quantiles(probabilities: tuple[float, ...]) -> Floats:
    """Return negative binomial quantiles as [means, overdispersions, probabilities]."""
    laws = _laws()
    counts = [np.searchsorted(cdf, probabilities) for cdf in laws.reshape(-1, laws.shape[2])]
    return np.array(counts, np.float32).reshape(*laws.shape[:2], -1)


@cache
def _laws() -> Floats:
    """Return negative binomial distribution functions as [means, overdispersions, counts].

    variance = mean x (1 + overdispersion x sqrt(mean)), which lies between the forms that suit
    chance in the number of customers and chance in what each one buys.
    """
    mean = np.maximum(_MEANS, 1e-9)[:, None, None]
    excess = _OVERDISPERSIONS[:, None] * np.sqrt(mean)
    return np.asarray(
        scipy.stats.nbinom.pmf(np.arange(100), mean / excess, 1 / (1 + excess)).cumsum(2)
    )

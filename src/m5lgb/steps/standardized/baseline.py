"""The baseline: a mean of five simple exponential smoothings, and the spread of its errors."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import bottleneck
import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.data.compiled import compiled
from m5lgb.data.frequency import Frequency

RATES = np.array([0.02, 0.06, 0.15, 0.35, 0.7], np.float32)
_QUIET = 0.15  # a period with a lower factor says too little of the level
_UNSEEN = 9  # the variance of a factor that has not been seen twice
_SHARPNESS = 12  # a rate whose errors are 6% larger has half the weight
_LEAST_SPREAD = 0.005  # of the level, so that a constant series does not pass for a certain one
_TINY = np.float32(1e-12)


class Spans(NamedTuple):
    """Numbers of periods that suit a frequency."""

    context: int  # all that a baseline reads, in whole weeks or years
    memory: int  # over which its errors are averaged
    long: int  # enough to show a level
    short: int  # around one date
    cycles_half_life: int  # the age, in weeks or years, at which one has half the weight


SPANS = {
    Frequency.DAILY: Spans(context=364, memory=100, long=28, short=7, cycles_half_life=12),
    Frequency.WEEKLY: Spans(context=156, memory=32, long=8, short=3, cycles_half_life=3),
    Frequency.MONTHLY: Spans(context=72, memory=18, long=6, short=3, cycles_half_life=3),
}


@dataclass(frozen=True, eq=False)
class Baseline:
    """Each row's level and spread, as [rows, 1], and the smoothings that they are the mean of."""

    sales: Floats  # without the weekly or yearly cycle that is left in them
    cycle: Floats  # its factors, from the next period on
    belief: Floats  # how far the cycle that was seen is believed
    level: Floats
    spread: Floats  # the mean absolute error, of the next period and half a usual horizon on
    latest_error: Floats  # the next period's, over a fifth of the memory
    levels: Floats  # [rows, rates], as are the two below
    near_errors: Floats
    far_errors: Floats

    @classmethod
    def from_sales(cls, sales: Floats, frequency: Frequency) -> Self:
        """Return the baseline after the last of these deseasonalized sales. NaN is unknown."""
        cycle, belief = _cycle(sales, frequency)
        cycles = sales.shape[1] // frequency.season
        sales = sales / np.tile(np.where(cycle > _QUIET, cycle, np.nan), cycles)
        found = np.zeros((4, len(sales), len(RATES)), np.float32)
        decay = np.float32(1 - 1 / SPANS[frequency].memory)
        _smooth(np.ascontiguousarray(sales), RATES, frequency.horizon // 2, decay, found)
        levels, near, far, latest = found
        errors = (near + far) / 2
        weights = divide(errors.min(axis=1, keepdims=True), errors, 1) ** _SHARPNESS
        weights /= weights.sum(axis=1, keepdims=True)
        level, spread, latest = (np.vecdot(weights, x)[:, None] for x in (levels, errors, latest))
        spread = np.maximum(spread, _LEAST_SPREAD * level) + _TINY
        return cls(sales, cycle, belief, level, spread, latest, levels, near, far)

    @property
    def noise(self) -> Floats:
        """The spread as a share, from 0 for steady sales to 1 for rare ones."""
        return self.spread / (self.level + self.spread)

    def factors(self, leads: Ints) -> Floats:
        return np.take_along_axis(self.cycle, leads % self.cycle.shape[1], axis=1)

    def standardized(self, values: Floats) -> Floats:
        return (values - self.level) / self.spread


def _cycle(sales: Floats, frequency: Frequency) -> tuple[Floats, Floats]:
    """Return the factors of the week or the year, shrunk towards 1 by their noise, and the belief.

    A factor is the ratio of sales to their centred moving mean, in which later cycles weigh more.
    """
    season = frequency.season
    trailing = bottleneck.move_mean(sales, season, season - season // 4)
    centred = np.pad(trailing[:, season // 2 :], ((0, 0), (0, season // 2)), "edge")
    sold, due = (values.reshape(len(sales), -1, season) for values in (sales, centred))
    unknown = np.isnan(sold + due)
    sold, due = np.where(unknown, 0, sold), np.where(unknown, 0, due)
    age = np.arange(sold.shape[1], dtype=np.float32)[::-1]
    weights = 0.5 ** (age / SPANS[frequency].cycles_half_life)
    expected, counts = weights @ due, weights @ ~unknown
    seen = divide(weights @ sold, expected, 1)
    freedom = (counts - divide(weights**2 @ ~unknown, counts)).sum(axis=1, keepdims=True)
    squares = (weights @ (sold - seen[:, None] * due) ** 2).sum(axis=1, keepdims=True)
    noise = divide(squares * (weights**2 @ ~unknown), (freedom - 2) * expected**2, _UNSEEN)
    noise = noise.clip(_TINY, _UNSEEN)
    signal = np.maximum(((seen - 1) ** 2).mean(axis=1) - np.median(noise, axis=1), 0)[:, None]
    belief = signal / (signal + noise)
    cycle = 1 + belief * (seen - 1)
    return divide(cycle, cycle.mean(axis=1, keepdims=True), 1), belief.mean(axis=1, keepdims=True)


@compiled
def _smooth(sales: Floats, rates: Floats, lead: int, decay: np.float32, found: Floats) -> None:
    """Fill in each rate's last level, and its near, far and latest mean absolute error."""
    one, quick_decay = np.float32(1), decay**5
    path, seen = np.empty((sales.shape[1], len(rates)), np.float32), np.empty_like(rates)
    for row in range(len(sales)):
        level, near, far, latest = found[0, row], found[1, row], found[2, row], found[3, row]
        count, errors, quick_errors = 0, _TINY, _TINY
        seen[:] = 0
        for sold in sales[row]:
            if np.isnan(sold):
                continue
            errors, quick_errors = errors * decay + one, quick_errors * quick_decay + one
            for rate in range(len(rates)):
                # A first sale has no error, so it is given one of half its size.
                near_error = abs(sold - level[rate]) if count else sold / 2
                far_error = abs(sold - path[max(count - lead, 0), rate]) if count else sold / 2
                near[rate] += (near_error - near[rate]) / errors
                far[rate] += (far_error - far[rate]) / errors
                latest[rate] += (near_error - latest[rate]) / quick_errors
                seen[rate] = seen[rate] * (one - rates[rate]) + one
                level[rate] += (sold - level[rate]) / seen[rate]
                path[count, rate] = level[rate]
            if count == 1:  # a real error now stands in for it
                errors = quick_errors = one
            count += 1

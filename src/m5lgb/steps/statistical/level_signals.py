"""What the level regression sees of a series. Coefficients are stored by these signals' names."""

from collections.abc import Sequence

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide, faded_sums, known_mean, trailing_mean
from m5lgb.data.frequency import Frequency

# A linear model must not be asked about values far beyond those that it learned from.
_WIDEST_GAP = 0.3  # between a mean and the level
_WIDEST_PATH = 0.5  # of last year's change
_WILD_ERROR = 3  # usual errors
_DRIFT = 0.02  # the constant, sized like the other signals so that the ridge treats it alike
_WEEKDAY_RATE = 0.1  # of the smoothing of each weekday's own errors
_MONTH_DAYS = 30.44


class LevelSignals:
    """The regressors, each relative to the series' four-week exponential mean at the origin."""

    def __init__(
        self,
        sales: Floats,
        frequency: Frequency,
        span_days: Sequence[int],
        outlier: float | None,
        asymmetric: bool,
    ) -> None:
        self.sales, self.frequency = sales.astype(np.float64), frequency
        seen = _winsorized(self.sales, frequency, outlier) if outlier else self.sales
        self.level, error, self.noise = _level_and_errors(seen, frequency)
        spans = sorted(set(map(frequency.periods, span_days)))
        gaps = {n: divide(_exponential_mean(seen, n), self.level, 1) - 1 for n in spans}
        self.means = {f"mean {n}": gap.clip(-_WIDEST_GAP, _WIDEST_GAP) for n, gap in gaps.items()}
        for n in spans[1::2] if asymmetric else ():
            self.means[f"size of mean {n}"] = np.abs(self.means[f"mean {n}"]) / 2
        limit = _WILD_ERROR * self.noise[:, None]
        error = np.nan_to_num(error).clip(-limit, limit)
        self.same_weekday = faded_sums(_WEEKDAY_RATE * error, 1 - _WEEKDAY_RATE, 7)
        padded = np.pad(error / 3, ((0, 0), (2, 0)))
        self.three_days = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
        self.week = trailing_mean(seen, frequency.periods(7))

    def at(self, origins: Ints, step: int) -> dict[str, Floats]:
        """Return each signal [series, origins] for a target `step` periods after each origin."""
        targets = origins + step
        signals = {name: mean[:, origins] for name, mean in self.means.items()}
        signals["drift"] = np.full((len(self.sales), len(origins)), _DRIFT)
        signals["last year"] = self._last_year(origins, targets)
        if self.frequency is Frequency.DAILY:
            latest = np.maximum(origins - (origins - targets) % 7, 0)
            signals["same weekday"] = self.same_weekday[:, latest]
            signals["same day of month"] = self._same_day_of_month(origins, targets)
        return signals

    def _last_year(self, origins: Ints, targets: Ints) -> Floats:
        """Return how sales moved a year ago, from the origin to the week around the target."""
        year, middle = self.frequency.year, self.frequency.periods(7) // 2
        then = self.week[:, np.clip(targets - year + middle, 0, origins)]
        path = divide(then, self.level[:, np.maximum(origins - year, 0)], np.nan) - 1
        settled = origins > 1.1 * year  # the level needs a month to find its feet
        return np.asarray(np.nan_to_num(path).clip(-_WIDEST_PATH, _WIDEST_PATH) * settled)

    def _same_day_of_month(self, origins: Ints, targets: Ints) -> Floats:
        months = (np.clip(targets - round(_MONTH_DAYS * n) + 1, 0, origins) for n in range(1, 5))
        return np.asarray(np.mean([self.three_days[:, days] for days in months], axis=0))


def _exponential_mean(sales: Floats, span: int) -> Floats:
    decay, known = 1 - 2 / (span + 1), ~np.isnan(sales)
    return divide(faded_sums(np.where(known, sales, 0), decay), faded_sums(known * 1.0, decay))


def _level_and_errors(sales: Floats, frequency: Frequency) -> tuple[Floats, Floats, Floats]:
    """Return the four-week mean, each period's relative gap from it, and a year's usual gap."""
    level = _exponential_mean(sales, max(frequency.periods(28), 4))
    error = np.clip(divide(sales, level, np.nan) - 1, -1, 1)
    return level, error, np.sqrt(known_mean(error[:, -frequency.year :] ** 2, 1, 1.0)) + 1e-3


def _winsorized(sales: Floats, frequency: Frequency, deviations: float) -> Floats:
    """Return the sales with spikes capped. The caps follow the sales, so a lasting change shows."""
    level, _, noise = _level_and_errors(sales, frequency)
    before = np.pad(level[:, :-1], ((0, 0), (1, 0)))
    reach = deviations * noise[:, None] * before
    return np.where(before > 0, np.clip(sales, before - reach, before + reach), sales)

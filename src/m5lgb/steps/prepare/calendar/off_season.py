"""Series that sell little or nothing for a part of the year."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from m5lgb.data.arrays import Bools, Floats, divide, known_mean
from m5lgb.data.factors import Factors
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.steps.prepare.calendar.rules import CalendarRules


def with_off_seasons(factors: Floats, frequency: Frequency, rules: CalendarRules) -> Bools:
    """Return the quiet periods, widened to each whole off-season and a week at each of its ends.

    A season's edges are known only to a week, and a zero there would pass for a collapse.
    """
    quiet = factors < rules.quiet_factor
    length, edge = frequency.periods(rules.off_season_days) | 1, int(7 // frequency.days)
    rows = np.flatnonzero(quiet.sum(axis=1) >= length)
    mostly = uniform_filter1d(quiet[rows] * 1.0, length, axis=1) > 0.5
    inner = minimum_filter1d(quiet[rows] | (mostly & (factors[rows] < 1)), length, axis=1)
    quiet[rows] |= maximum_filter1d(inner, length + 2 * edge, axis=1)
    return quiet


def at_last_seasons_level(
    forecast: Floats, adjusted: Panel, factors: Factors, rules: CalendarRules
) -> Floats:
    """Return the deseasonalized forecast with each returning series at its last year's level.

    A series returns from a month of which nothing is known, or from a low season to a high one.
    Trees have met too few such rows, and a few slow weeks say little of the season to come.
    """
    month = slice(max(adjusted.periods - max(adjusted.frequency.periods(28), 4), 0), None)
    recent = factors.product(slice(None), month)
    lately, ahead = recent[:, : -adjusted.horizon].mean(axis=1), recent[:, -adjusted.horizon :]
    seen = known_mean(adjusted.sales[:, month], 1, np.nan)
    rows = np.flatnonzero((np.isnan(seen) | (lately < 2 * rules.quiet_factor)) & ~adjusted.new)
    past = factors.product(rows, slice(adjusted.periods))
    level = _yearly_level(adjusted.demand(rows), past, adjusted.frequency.year)
    rising = (ahead[rows] > 1) & (seen[rows] > rules.still_alive * level)[:, None]
    result = forecast.copy()
    result[rows] = np.where(rising | np.isnan(seen[rows, None]), level[:, None], forecast[rows])
    return result


def _yearly_level(demand: Floats, factors: Floats, year: int) -> Floats:
    """Return each row's mean over its last known year, with each period weighed by its factor."""
    known, periods = ~np.isnan(demand), np.arange(demand.shape[1])
    weights = factors * (known & (periods > (known * periods).max(axis=1, keepdims=True) - year))
    return divide(np.nansum(demand * weights, axis=1), weights.sum(axis=1))

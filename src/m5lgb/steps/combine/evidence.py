"""From a replay's windows to a choice, which leaves its default only as far as they agree."""

from collections.abc import Callable, Sequence

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints, chunks, divide
from m5lgb.data.panel import Panel
from m5lgb.steps.forecast import Forecast

# The bands of series, each with the least that its series sell in a period.
VELOCITY_BANDS = {"slow": 0, "medium": 2, "fast": 15}
_DEFAULT_WINDOWS = 2.0  # the default is worth so many, since the next window may be unlike the last
_FEW_CELLS = 200  # a replay of so many cells is as uncertain as the default
_CHANCE = 0.001  # a run of zeros that is less likely than this is no accident


def velocity_bands(mean: Floats) -> Ints:
    """Return each row's place in VELOCITY_BANDS."""
    return np.asarray(np.digitize(mean.mean(axis=1), list(VELOCITY_BANDS.values())) - 1)


def shrunk(
    estimate: Callable[[Sequence[int]], Floats],
    windows: int,
    default: Floats,
    doubt: float,
    cells: int,
) -> Floats:
    """Return the estimate from all windows, shrunk towards the default.

    `estimate` gives the best values for some of the windows. `doubt` is the default's variance.

    Series err together, so a window counts as one piece of evidence however many it holds. The
    estimate's variance is the jackknife's over the windows, and more where they have few `cells`.
    """
    best, every = estimate(range(windows)), set(range(windows))
    variance = doubt * (_DEFAULT_WINDOWS / windows + _FEW_CELLS / max(cells, 1))
    if windows > 1:
        left_out = np.array([estimate(sorted(every - {one})) for one in every])
        variance += (windows - 1) * float(left_out.var(axis=0).mean())
    return np.asarray(default + doubt / (doubt + variance) * (best - default))


def fallen_silent(history: Panel) -> Bools:
    """Return which series end in more zeros than their earlier share of zeros explains.

    That is a stock-out or an end. A smoother takes it for a new level, and a replay gives such
    series too little weight to show the mistake.
    """
    return history.derived("fallen silent", lambda: _fallen_silent(history))


def _fallen_silent(history: Panel) -> Bools:
    silent = np.zeros(len(history), bool)
    for rows in chunks(len(history), 1024):
        sales = history.demand(rows, 2 * history.frequency.year)
        so_far = (sales > 0).cumsum(axis=1, dtype=np.int32)
        sold, zero = so_far[:, -1], sales == 0
        run = (zero & (so_far == sold[:, None])).sum(axis=1)
        zeros = (zero & (so_far > 0)).sum(axis=1) - run * (sold > 0)
        silent[rows] = ((zeros + 1) / (zeros + sold + 2)) ** run < _CHANCE
    return silent


def calendar_credit(
    history: Panel, member: Forecast, base: Floats, tolerance: float, lifts: bool
) -> Floats:
    """Return 1 for each series and period, fading where a member lacks the calendar's change.

    A season starts too seldom for a replay to show who foresees it. The `lifts` of offers count
    only against a member that is blind to them: one that sees them may judge them better.
    """
    if history.factors is None:
        return np.ones(1)
    factors = history.factors if lifts else history.factors.without_lifts()
    month = slice(history.start_of_last(28), history.periods)
    lately = factors.product(slice(None), month).mean(axis=1, keepdims=True)
    change = divide(factors.product(slice(None), slice(history.periods, None)), lately, 1)
    gap = divide(base, member.mean[history.hierarchy.bottom], np.inf)
    return credibility(gap.clip(np.fmin(change, 1), np.fmax(change, 1)), np.ones(1), tolerance)


def credibility(guide: Floats, base: Floats, tolerance: float) -> Floats:
    """Return 1 where two forecasts agree, falling to 0 as their logs move `tolerance` apart."""
    return np.asarray(np.exp(-((np.log((guide + 1e-9) / (base + 1e-9)) / tolerance) ** 2)))

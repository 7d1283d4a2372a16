"""Simple exponential smoothing across many series at once, with M5's conventions.

Rows are right-aligned: NaN comes only before a series' first value, which is its first level.
"""

from collections.abc import Iterator

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide

_GRID = np.linspace(0.1, 0.3, 5)


def right_aligned(values: Floats, keep: np.ndarray) -> Floats:
    """Return each row's kept values, moved to its end."""
    counts = keep.sum(axis=1)
    width = max(int(counts.max(initial=0)), 1)
    packed = np.full((len(values), width), np.nan)
    packed[np.arange(width) >= width - counts[:, None]] = values[keep]
    return packed


def smooth(values: Floats, alpha: Floats | float) -> tuple[Floats, Floats]:
    """Return the last level, and the sum of squared one-step errors."""
    errors: Floats = np.zeros(())
    for level, error in _steps(values, alpha):  # noqa: B007
        errors = errors + error * error
    return level, errors


def levels(values: Floats, alpha: Floats | float) -> Floats:
    """Return the level before each value, then the final one: [series, (trials,) periods + 1]."""
    path = [level for level, _ in _steps(values, alpha)]
    return np.array([path[0], *path]).T  # the first value is the first level, and does not move it


def _steps(values: Floats, alpha: Floats | float) -> Iterator[tuple[Floats, Floats]]:
    """Yield the level after each period, and its error. `alpha` may be [trials, series]."""
    # Repeating the first value backwards changes neither the level nor the errors.
    missing = np.isnan(values)
    first = values[np.arange(len(values)), missing.argmin(axis=1)].astype(np.float64)
    level = first + np.zeros(np.shape(alpha))
    for column in np.ascontiguousarray(np.where(missing, first[:, None], values).T):
        error = column - level
        level = level + alpha * error
        yield level, error


def best_alpha(values: Floats) -> Floats:
    """Return the rate in [0.1, 0.3] at the first minimum of the squared error above 0.1.

    That is where the organisers' local search stops.
    """
    trials: Floats = np.repeat(_GRID[:, None], len(values), axis=1)
    errors = smooth(values, trials)[1]
    rising = np.vstack([errors[1:] >= errors[:-1], np.ones(len(values), bool)])
    trials = _around(_vertex(trials, errors, rising.argmax(axis=0)), 0.01, _GRID)
    errors = smooth(values, trials)[1]
    return _vertex(trials, errors, errors.argmin(axis=0))


def _around(alpha: Floats, step: Floats | float, grid: Floats) -> Floats:
    """Return three trials, moved inside the grid's range."""
    return np.asarray(
        np.clip(alpha, grid[0] + step, grid[-1] - step) + np.array([[-1], [0], [1]]) * step
    )


def _vertex(trials: Floats, errors: Floats, best: Ints) -> Floats:
    """Return the vertex of the parabola through each series' best trial and its neighbours."""
    series = np.arange(len(best))
    near = np.clip(best, 1, len(trials) - 2) + np.array([[-1], [0], [1]])
    x, y = trials[near, series], errors[near, series]
    slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
    lowest = (x[0] + x[1] - divide(slopes[0] * (x[2] - x[0]), slopes[1] - slopes[0], np.nan)) / 2
    return np.where(np.isnan(lowest), trials[best, series], np.clip(lowest, x[0], x[2]))


def optimised(values: Floats) -> Floats:
    """Return the forecast at the best rate."""
    return smooth(values, best_alpha(values))[0]


def fitted_freely(values: Floats) -> tuple[Floats, Floats]:
    """Return the rate and `levels`, with a rate and first level of least squares, as R's `ses`."""
    grid = np.array([1e-4, 0.003, 0.01, 0.025, 0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.8, 0.9999])
    trials = np.repeat(grid[:, None], len(values), axis=1)
    for share in (0.15, 0.05, 0.05):
        errors = _errors_with_best_start(values, trials)[0]
        alpha = _vertex(trials, errors, errors.argmin(axis=0))
        trials = _around(alpha, share * alpha, grid)
    shift = _errors_with_best_start(values, alpha)[1]
    seen = np.pad(np.cumsum(~np.isnan(values), axis=1), ((0, 0), (1, 0)))
    return alpha, levels(values, alpha) + shift[:, None] * (1 - alpha[:, None]) ** seen


def _errors_with_best_start(values: Floats, alpha: Floats) -> tuple[Floats, Floats]:
    """Return the sum of squared errors at the best initial level, and that level's shift."""
    errors, cross, reach = np.zeros_like(alpha), np.zeros_like(alpha), np.ones_like(alpha)
    for (_, error), started in zip(_steps(values, alpha), ~np.isnan(values).T, strict=True):
        errors += error * error
        cross += error * reach
        reach *= 1 - alpha * started
        reach[reach < 1e-100] = 0  # subnormal numbers are slow
    shift = divide(cross, (1 - reach**2) / (1 - (1 - alpha) ** 2))
    return errors - shift * cross, shift

"""Turns the calendar's factors into the units that each adds to the level of a forecast."""

from collections.abc import Mapping

import numpy as np

from m5lgb.data.arrays import Bools, Floats, divide
from m5lgb.data.factors import LEAST_FACTOR
from m5lgb.data.panel import Panel

_DAILY = ("weekday", "holiday", "other")
_LEAST_SEASON = 0.05  # a stray sale out of season must not pass for a huge level


def calendar_lines(
    history: Panel, mean: Floats, factors: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Return the units [series, horizon] that each factor adds. With the level, they make `mean`.

    Each factor works on the level and the factors before it.
    """
    closed = (
        history.closed.dense(history.periods) > 0 if history.closed else np.zeros_like(mean, bool)
    )
    season = np.maximum(factors["season"], _LEAST_SEASON)
    daily = np.maximum([factors[name] for name in _DAILY], 1e-6, dtype=np.float64)
    level = _level(mean, season, daily.prod(axis=0), closed)
    # On a quiet day, whose level is borrowed, the lowest factor answers for what is left.
    left = np.where(closed, 1, divide(mean, level * season * daily.prod(axis=0), 1))
    daily *= np.where(np.arange(len(daily))[:, None, None] == daily.argmin(axis=0), left, 1)
    if history.frequency == "daily":
        surplus = _weekly_surplus(level * season, daily[0])
        level, daily[0] = level * surplus, divide(daily[0], surplus, 1)
    lines, units = {}, level
    for name, factor in zip(("season", *_DAILY), (season, *daily), strict=True):
        lines[name], units = units * (factor - 1), units * factor
    if history.frequency != "daily":
        del lines["weekday"]
    return lines | {"closure": np.where(closed, -units, 0)}


def _level(mean: Floats, season: Floats, daily: Floats, closed: Bools) -> Floats:
    """Return the forecast over its factors. Closed and quiet periods take the others' level."""
    telling, product = ~closed & (daily > LEAST_FACTOR), season * daily
    sold, due = ((values * telling).sum(axis=1, keepdims=True) for values in (mean, product))
    usual = divide(sold, due)
    return np.where(telling | (usual == 0), mean / product, usual)


def _weekly_surplus(units: Floats, weekday: Floats) -> Floats:
    """Return each whole week's mean weekday factor.

    It belongs to the level, not to the weekdays.
    """
    days, surplus = units.shape[1] // 7 * 7, np.ones(units.shape)
    after, before = (
        values[:, :days].reshape(len(units), days // 7, 7).sum(axis=2)
        for values in (units * weekday, units)
    )
    surplus[:, :days] = divide(after, before, 1).repeat(7, axis=1)
    return surplus

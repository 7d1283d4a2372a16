"""Each series' calendar factors over the horizon, as season, weekday, holiday and other."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from m5lgb.data.arrays import Bools, Floats, divide, known_mean
from m5lgb.data.factors import LEAST_FACTOR, Factors
from m5lgb.data.offers import measures
from m5lgb.data.panel import Panel
from m5lgb.data.switches import is_mostly_off
from m5lgb.features.events import dated_events
from m5lgb.steps.prepare.calendar.seasonal import Seasonal

_DAYS_BEFORE = 28  # of history, which give a short horizon's weekdays and events their context
_AROUND_EVENT = np.arange(-3, 3)  # the days that have terms in the groups' regressions


def split_factors(
    prepared: Seasonal, named: Mapping[str, Floats], drivers: Mapping[str, str]
) -> dict[str, Floats]:
    """Return the factors [series, horizon] of the season, the weekday, holidays and the rest.

    `named` are the groups' `named_effects`, and `drivers` names the driver of each known column.
    """
    history, factors = prepared.history, prepared.factors
    groups, patterns = factors.grids[0], prepared.patterns
    split = {
        name: np.vstack([values, np.ones_like(values[:1])])[groups.rows]  # a row of -1 has none
        for name, values in _split_groups(history, groups.values[:-1], named).items()
    }
    by_patterns = _split_patterns(history, Factors(patterns)) if patterns else {}
    lifts = factors.lifts
    by_lifts = _split_lifts(history, lifts.dense(history.periods), drivers) if lifts else {}
    for name, values in (*by_patterns.items(), *by_lifts.items()):
        split[name] = split[name] * values
    return split


def _split_groups(
    history: Panel, factors: Floats, named: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Split the groups' factors. The season is measured against the mean of the last year."""
    ahead, logs = slice(-history.horizon, None), np.sum(list(named.values()), axis=0)
    weekday, season = _weekday_and_rest(history, factors[:, -logs.shape[1] :] / np.exp(logs))
    usual = season[:, : -history.horizon].mean(axis=1, keepdims=True)
    return {
        "season": divide(season[:, ahead], usual, 1),
        "weekday": weekday[:, ahead],
        "holiday": np.exp(named["holiday"][:, ahead]),
        "other": np.exp(named["other"][:, ahead]),
    }


def _split_patterns(history: Panel, patterns: Factors) -> dict[str, Floats]:
    """Split the patterns. What stands out around an event from both sides is the holiday's."""
    start, ahead = history.start_of_last(_DAYS_BEFORE), slice(-history.horizon, None)
    weekday, rest = _weekday_and_rest(history, patterns.product(slice(None), slice(start, None)))
    season = _bridged(rest, _near_events(history)[start:])
    split = {"season": season, "weekday": weekday, "holiday": divide(rest, season, 1)}
    return {name: values[:, ahead] for name, values in split.items()}


def _split_lifts(history: Panel, lifts: Floats, drivers: Mapping[str, str]) -> dict[str, Floats]:
    """Split the lifts that are left when offers are off among the flags that are on.

    A holiday's flag comes first, and a known number is always on.
    """
    on = {name: np.zeros(lifts.shape, bool) for name in ("holiday", "other")}
    for name, grid in history.known.items():
        if drivers[name] in on and is_mostly_off(grid):
            on[drivers[name]] |= grid.dense(history.periods) > 0
    on["other"] |= any(drivers[name] == "other" for name in measures(history))
    on["other"] &= ~on["holiday"]
    usual = known_mean(np.where(on["holiday"] | on["other"], np.nan, lifts), 1, 1.0)[:, None]
    return {name: np.where(cells, lifts / usual, 1) for name, cells in on.items()}


def _weekday_and_rest(history: Panel, factors: Floats) -> tuple[Floats, Floats]:
    """Return the weekday factors and the rest.

    A median keeps paydays and peaks out of the first.
    """
    periods = factors.shape[1]
    if history.frequency != "daily" or periods < 7:
        return np.ones_like(factors), factors
    means = sliding_window_view(factors, 7, axis=1).mean(axis=2)
    smooth = np.pad(means, ((0, 0), (3, 3)), "edge")
    days = min(max(history.horizon, _DAYS_BEFORE), periods) // 7 * 7
    shape = np.median(divide(factors, smooth, 1)[:, -days:].reshape(len(factors), -1, 7), axis=1)
    shape = divide(shape, shape.mean(axis=1, keepdims=True), 1)
    weekday = shape[:, (np.arange(periods) - periods) % 7]
    rest = np.where(weekday > LEAST_FACTOR, divide(factors, weekday), smooth)
    return divide(factors, rest, 1), rest


def _near_events(history: Panel) -> Bools:
    offsets = _AROUND_EVENT if history.frequency == "daily" else np.zeros(1, int)
    near = dated_events(history)["period"].to_numpy()[:, None] + offsets
    return np.isin(np.arange(len(history.dates)), near)


def _bridged(values: Floats, gaps: Bools) -> Floats:
    """Return the values with straight lines across the periods of `gaps`."""
    if not len(kept := np.flatnonzero(~gaps)):
        return values
    place = np.interp(np.arange(len(gaps)), kept, np.arange(len(kept)))
    before, after = kept[np.floor(place).astype(int)], kept[np.ceil(place).astype(int)]
    share = (place % 1).astype(np.float32)
    return np.asarray(values[:, before] * (1 - share) + values[:, after] * share)

"""Shutdowns in which a little was still sold, and soft launches."""

import numpy as np
from scipy import ndimage

from m5lgb.data.arrays import (
    Bools,
    Floats,
    carry_forward,
    divide,
    known_mean,
    row_quantiles,
    runs,
    trailing_mean,
)
from m5lgb.data.panel import Panel
from m5lgb.features.events import dated_events
from m5lgb.steps.prepare.screening.rules import ScreenRules


def slumps(history: Panel, sales: Floats, rules: ScreenRules) -> Bools:
    """Return the long, deep falls that ended and that other years lacked, as [places, periods]."""
    frequency, slumped = history.frequency, np.zeros(sales.shape, bool)
    week = frequency.periods(7)
    smooth = trailing_mean(np.pad(sales, ((0, 0), (0, week // 2)), constant_values=np.nan), week)
    smooth = carry_forward(carry_forward(smooth[:, week // 2 :])[:, ::-1])[:, ::-1]
    weekly = ndimage.median_filter(
        np.nan_to_num(smooth[:, ::week]), (1, frequency.year // week | 1), mode="reflect"
    )
    share = divide(smooth, weekly.repeat(week, axis=1)[:, : history.periods], 1)
    noise = row_quantiles(np.abs(share - 1), [0.68])[:, 0]
    known = np.where(np.isnan(sales), np.nan, share)
    for row, span in runs(share < rules.recovered):
        length, depth = np.count_nonzero(~np.isnan(known[row, span])), share[row, span].mean()
        ended = span.stop < history.periods
        long = length >= frequency.periods(rules.shortest_slump_days)
        significant = (1 - depth) * np.sqrt(length / week) > rules.significant * noise[row]
        if ended and long and significant and depth < rules.deep:
            slumped[row, span] = depth < _limit(history, known[row], span, rules)
    return np.asarray(slumped & ~np.isnan(sales))


def _limit(history: Panel, share: Floats, span: slice, rules: ScreenRules) -> float:
    """Return the depth that neither the time of year nor an event, such as Ramadan, explains."""
    padded, most = np.append(share, np.nan), history.periods // history.frequency.year + 1
    others = [history.years_ago(n)[span] for n in range(-most, most + 1) if n]
    by_year = np.array([known_mean(padded[periods], 0, np.nan) for periods in others])
    if np.isnan(by_year).all():
        return rules.deep_uncompared
    usual, events = [np.nanmedian(by_year), 1.0], dated_events(history)
    events = events.filter(events["period"].is_between(0, len(share) - 1))
    for _, occasions in events.group_by("name"):
        periods = occasions["period"].to_numpy()
        inside = (periods >= span.start) & (periods < span.stop)
        if inside.any() and not np.isnan(share[periods[~inside]]).all():
            usual.append(np.nanmedian(share[periods[~inside]]))
    return rules.deep * float(min(usual))

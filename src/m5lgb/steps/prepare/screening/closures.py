"""The periods in which a place was closed without being marked so, and will be again.

Arrays are [places, periods]. A place is a store, or the whole business.
"""

import numpy as np
import polars as pl
from dateutil.easter import easter

from m5lgb.data.arrays import Bools, Floats, carry_forward, divide, runs, trailing_mean
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.features.events import dated_events
from m5lgb.steps.prepare.screening.rules import ScreenRules


def closures(history: Panel, sales: Floats, rules: ScreenRules) -> Bools:
    """Return the closed periods of the history and the horizon. Unknown `sales` are NaN."""
    shut = _sold_nothing(sales, history.frequency, rules)
    long = _in_long_run(shut, np.isnan(sales), history.frequency, rules)
    shut &= ~_erratic(shut, ~long & ~np.isnan(sales), history.frequency, rules)[:, None]
    long &= shut
    # What was seen of each period: 1 if closed, 0 if open, and NaN if it tells nothing.
    seen = np.where(np.isnan(sales), np.nan, shut)
    ahead = np.zeros((len(sales), history.horizon), bool)
    if history.frequency is Frequency.DAILY:
        weekly = np.where(long, np.nan, seen)
        ahead |= _weekdays_ahead(weekly, history.horizon, rules)
        seen[_by_weekly_habit(weekly)] = np.nan
        ahead |= _events_ahead(history, np.where(long, np.nan, seen), rules)
        ahead |= _easter_days_ahead(history, np.where(long, np.nan, seen), rules)
    # A standstill that still lasts is believed, unless last year's shows it to be the off-season.
    lasting = long & np.logical_and.accumulate((shut | np.isnan(sales))[:, ::-1], axis=1)[:, ::-1]
    earlier = _earlier_years(history, seen)
    last_year = earlier[0] == 1
    off_season = (
        divide((lasting & last_year[:, : history.periods]).sum(axis=1), lasting.sum(axis=1))
        >= rules.most_occasions
    )
    ahead |= (last_year & off_season[:, None])[:, history.periods :]
    ahead |= _dates_ahead(earlier, seen, history.periods, rules)
    ahead[lasting.any(axis=1) & ~off_season] = False
    return np.hstack([shut & ~(lasting & ~off_season[:, None]), ahead])


def _sold_nothing(sales: Floats, frequency: Frequency, rules: ScreenRules) -> Bools:
    trading = np.where(sales > 0, sales, np.nan)
    usual = carry_forward(trailing_mean(trading, max(frequency.periods(91), 4)))
    return np.asarray((usual >= rules.least_units) & (sales <= rules.nothing * usual))


def _in_long_run(shut: Bools, unknown: Bools, frequency: Frequency, rules: ScreenRules) -> Bools:
    long = np.zeros_like(shut)
    for row, span in runs(shut | unknown):
        long[row, span] = shut[row, span].sum() >= max(
            frequency.periods(rules.long_closure_days), 2
        )
    return long


def _erratic(shut: Bools, counted: Bools, frequency: Frequency, rules: ScreenRules) -> Bools:
    """Return the places for which periods without sales are normal, as with one lumpy item."""
    step = 7 if frequency is Frequency.DAILY else 1
    days = (slice(day, None, step) for day in range(step))
    shares = [
        divide((shut & counted)[:, d].sum(axis=1), counted[:, d].sum(axis=1), 1) for d in days
    ]
    return np.asarray(np.min(shares, axis=0) > rules.erratic)


def _weekdays_ahead(seen: Floats, horizon: int, rules: ScreenRules) -> Bools:
    padded = np.pad(seen, ((0, 0), (-seen.shape[1] % 7, 0)), constant_values=np.nan)
    weeks = padded.reshape(len(seen), -1, 7).swapaxes(0, 1)
    return np.asarray(_latest_all_closed(weeks[::-1], rules.habit_weeks)[:, np.arange(horizon) % 7])


def _by_weekly_habit(seen: Floats) -> Bools:
    """Return the closed days that a weekday's habit explains, rather than a date or an event."""
    closed = np.pad(seen == 1, ((0, 0), (14, 14)))
    around = sum(closed[:, shift : shift + seen.shape[1]] * 1 for shift in (0, 7, 21, 28))
    return np.asarray((seen == 1) & (around >= 3))


def _events_ahead(history: Panel, seen: Floats, rules: ScreenRules) -> Bools:
    """Return the coming event days on which a place will be closed.

    It was closed on the event's last two occasions. With fewer, the other events of its kind must
    agree.
    """
    ahead, events = np.zeros((len(seen), history.horizon), bool), dated_events(history)
    past = events.filter(pl.col("period").is_between(0, history.periods - 1)).sort("period")
    coming = events.filter(pl.col("period").is_between(history.periods, len(history.dates) - 1))
    for name, kind, period in coming.select("name", "kind", "period").iter_rows():
        occasions = seen[:, past.filter(name=name)["period"].to_numpy()].T[::-1]
        alike = seen[:, past.filter(kind=kind)["period"].to_numpy()].T
        by_kind = ~(occasions == 0).any(axis=0) & _mostly_closed(alike, 3, rules)
        ahead[:, period - history.periods] |= _latest_all_closed(occasions, 2) | by_kind
    return ahead


def _easter_days_ahead(history: Panel, seen: Floats, rules: ScreenRules) -> Bools:
    """Return the coming days that were closed as far from Easter in the last two years.

    Such holidays often go unnamed in data.
    """
    years = range(history.last_date.year + 1, history.first_date.year - 1, -1)
    sundays = np.array([(easter(year) - history.first_date).days for year in years])
    ahead = np.zeros((len(seen), history.horizon), bool)
    padded = np.pad(seen, ((0, 0), (0, 1)), constant_values=np.nan)
    for days in sundays + np.array(rules.from_easter)[:, None]:
        past = np.where((days >= 0) & (days < history.periods), days, -1)
        coming = days[(days >= history.periods) & (days < len(history.dates))]
        ahead[:, coming - history.periods] = _latest_all_closed(padded[:, past].T, 2)[:, None]
    return ahead


def _dates_ahead(earlier: Floats, seen: Floats, periods: int, rules: ScreenRules) -> Bools:
    """Return the coming dates that were closed last year and in most, unless trade has resumed."""
    usually = _latest_all_closed(earlier, 1) & _mostly_closed(earlier, 2, rules)
    broken = (usually[:, :periods] & (seen == 0))[:, -2:].all(axis=1)
    return np.asarray(usually[:, periods:] & ~broken[:, None])


def _earlier_years(history: Panel, seen: Floats) -> Floats:
    """Return what was seen one, two and more years before each period: [years, places, periods]."""
    padded = np.pad(seen, ((0, 0), (0, 1)), constant_values=np.nan)
    years = range(1, len(history.dates) // history.frequency.year + 2)
    return np.stack([padded[:, history.years_ago(back)] for back in years])


def _latest_all_closed(occasions: Floats, count: int) -> Bools:
    """Return whether the newest `count` occasions that are known were all closed."""
    latest = np.cumsum(~np.isnan(occasions), axis=0) <= count
    return np.asarray(((occasions == 1) & latest).sum(axis=0) == count)


def _mostly_closed(occasions: Floats, fewest: int, rules: ScreenRules) -> Bools:
    closed, told = (occasions == 1).sum(axis=0), (~np.isnan(occasions)).sum(axis=0)
    return np.asarray((closed >= fewest) & (closed >= rules.most_occasions * told))

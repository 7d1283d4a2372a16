"""The terms of the calendar regression. Each comes with the size that its effect may well have."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints, carry_forward, divide, known_mean, trailing_mean
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.features.events import dated_events

Term = tuple[Floats | np.ndarray, float]  # values by period; the prior deviation of the log effect
KNOWN_PRIOR = 0.1
_STRONG_SEASON = 0.1
_ELASTICITY = 1.0  # the prior deviation of the price elasticity


def common_terms(history: Panel, logs: Floats, harmonics: int) -> Iterator[Term]:
    """Those that all series share. `logs` are their log sales."""
    dates = pl.Series(history.dates)
    years = (np.arange(len(dates)) - history.periods) * history.frequency.days / 365.25
    angle = dates.dt.ordinal_day().to_numpy() * 2 * np.pi / 365.25
    for k in range(1, harmonics * history.shows_seasons + 1):
        yield from ((wave, 0.04 / k) for wave in _waves(k * angle))
    yield from _strong_season(history, logs, angle)
    if history.frequency is Frequency.DAILY:
        yield from _week_and_month(dates, years)
        yield from _pay_days(dates)
        if history.shows_seasons:
            yield from _seasonal_shapes(dates, angle)
    yield from _events(history)
    yield np.zeros(len(dates)), 1.0  # so that there is always one


def own_terms(history: Panel) -> Floats:
    """Known columns, each scaled to a range of one, and the log price: [series, terms, periods]."""
    columns = [np.nan_to_num(grid.dense()) for grid in history.known.values()]
    scaled = [divide(column, np.ptp(column[:, : history.periods])) for column in columns]
    if history.prices is not None and history.planned:
        prices = carry_forward(history.prices.dense()[:, ::-1])[:, ::-1]
        relative = divide(prices, prices[:, [history.periods - 1]], 1.0)
        scaled.append(_ELASTICITY / KNOWN_PRIOR * np.log(np.where(relative > 0, relative, 1)))
    return np.stack(scaled, axis=1) if scaled else np.zeros((len(history), 0, len(history.dates)))


def _strong_season(history: Panel, logs: Floats, angle: Floats) -> Iterator[Term]:
    """A free yearly shape, where the years repeat each other by more than a few waves explain."""
    year, width = history.frequency.year, history.frequency.periods(7)
    if not history.shows_seasons:
        return
    # Changes over a quarter leave out both the trend and the weekdays.
    smooth, lag = trailing_mean(logs, width), history.frequency.periods(91)
    change = smooth[:, lag:] - smooth[:, :-lag]
    change -= known_mean(change)[:, None]
    strength = np.sqrt(
        max(float(np.median(known_mean(change[:, year:] * change[:, :-year]))), 0) / 2
    )
    if strength > _STRONG_SEASON:
        knots, place = year, np.arange(len(angle)) * 1.0
        if history.frequency is Frequency.DAILY:
            knots, place = 52, angle / (2 * np.pi) * 52
        yield from ((_hat((place - n + 1) % knots - 1, 1), strength) for n in range(knots))


def _week_and_month(dates: pl.Series, years: Floats) -> Iterator[Term]:
    """Both cycles, how each bends the other, and how they drift over the years."""
    weekday, day = dates.dt.weekday().to_numpy(), dates.dt.day().to_numpy().astype(int)
    weekdays, weekend = [weekday == n for n in range(1, 8)], (weekday > 5) - 2 / 7
    month = day * 2 * np.pi / 31
    yield from ((on, 0.3) for on in weekdays)
    yield from ((day == n, 0.02) for n in range(1, 32))
    yield from ((_hat(day - n, 5), 0.08) for n in range(1, 33, 5))
    yield from ((weekend * wave, 0.02) for wave in [*_waves(month), *_waves(2 * month)])
    yield from ((on * wave, 0.015) for on, wave in product(weekdays, _waves(month)))
    yield weekend * years, 0.015
    yield from (((on - 1 / 7) * years, 0.01) for on in weekdays)
    yield from ((_hat(day - n, 8) * years, 0.015) for n in range(1, 34, 8))


def _pay_days(dates: pl.Series) -> Iterator[Term]:
    """Wages come fortnightly or at a month's turn and middle, and early before a weekend."""
    weekday, day = dates.dt.weekday().to_numpy(), dates.dt.day().to_numpy()
    fortnight, left = (
        dates.cast(pl.Int32).to_numpy() % 14,
        dates.dt.days_in_month().to_numpy() - day,
    )
    yield from (((fortnight == n) * 1.0 - (fortnight == n + 7), 0.01) for n in range(7))
    for n, (first, last) in product(range(1, 8), ((1, 1), (2, 3), (14, 16), (29, 31))):
        yield (weekday == n) & (day >= first) & (day <= last), 0.015
    yield from ((left == n, 0.03) for n in range(3))
    yield (weekday == 5) & (left < 2), 0.03
    yield (weekday == 5) & np.isin(day, (13, 14)), 0.03


def _seasonal_shapes(dates: pl.Series, angle: Floats) -> Iterator[Term]:
    """Weekends stand out less in summer, and some months start more strongly than others."""
    weekday, month = dates.dt.weekday().to_numpy(), dates.dt.month().to_numpy()
    early = np.sin(dates.dt.day().to_numpy() * 2 * np.pi / 31)
    yield from ((((weekday > 5) - 2 / 7) * w, 0.02) for w in [*_waves(angle), *_waves(2 * angle)])
    yield from (((weekday == n) * wave, 0.015) for n, wave in product(range(1, 8), _waves(angle)))
    yield from (((month == n) * early, 0.015) for n in range(1, 13))


def _events(history: Panel) -> Iterator[Term]:
    """Each event's own period. In daily data also the days around it, a run-up and a lull."""
    periods = np.arange(len(history.dates))
    for _, events in dated_events(history).group_by("name", maintain_order=True):
        offsets = periods[:, None] - events["period"].to_numpy()
        yield (offsets == 0).any(axis=1), 0.15
        if history.frequency is Frequency.DAILY:
            yield from (((offsets == k).any(axis=1), 0.06 / abs(k)) for k in (-3, -2, -1, 1, 2))
            yield (_hat(offsets, 6) * (offsets < 0)).sum(axis=1), 0.05
            yield (_hat(offsets, 7) * (offsets > 0)).sum(axis=1), 0.02


def _waves(angle: Floats) -> tuple[Floats, Floats]:
    return np.sin(angle), np.cos(angle)


def _hat(distance: Ints | Floats, width: int) -> Floats:
    return np.maximum(1 - np.abs(distance) / width, 0)

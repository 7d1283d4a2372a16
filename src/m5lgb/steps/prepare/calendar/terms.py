"""The terms of the calendar regression. A stored coefficient is found by its term's name."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import (
    DAY,
    MONTH,
    Bools,
    Dates,
    Floats,
    Ints,
    carry_forward,
    divide,
    known_mean,
    trailing_mean,
)
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.data.switches import column_drivers
from m5lgb.features.events import dated_events
from m5lgb.reading.side.calendar import PUBLIC_HOLIDAY, REGIONAL_HOLIDAY
from m5lgb.settings import Settings

_WEEKDAYS = dict(enumerate(("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"), 1))
_YEAR_DAYS = 365.25
_STRONG_SEASON = 0.1  # a yearly swing in log sales beyond which a few smooth waves will not do
_KNOWN_PRIOR = 0.1  # over the column's whole range: a promotion may well add a tenth
_ELASTICITY_PRIOR = 1.0
_LAGS = ((1, 1), (2, 2), (3, 3), (4, 7))  # spans of days after a promotion, each with a term
_WIDEST_WEEKEND = 1.5  # in log sales, even in a shop that shuts at weekends


@dataclass(frozen=True, eq=False)
class Term:
    """A regressor. `prior` is the standard deviation of its effect on log sales, before any data.

    The priors below are about the sizes of those effects in a supermarket's departments. They
    only start the estimate: the regression learns them afresh from the data.
    """

    name: str
    values: Floats | Bools  # [periods + horizon], or for a series' own term [series, that many]
    prior: float


class Basis(Settings):
    """The dates and events that fix the terms' meaning, so that it is the same on newer data."""

    first_date: date
    last_date: date
    events: tuple[str, ...]

    @classmethod
    def from_history(cls, history: Panel) -> Self:
        events = tuple(history.events["name"].unique(maintain_order=True))
        return cls(first_date=history.first_date, last_date=history.last_date, events=events)


def common_terms(
    history: Panel, basis: Basis, harmonics: int, yearly: bool = True, season_prior: float = 1.0
) -> Iterator[Term]:
    """Yield the terms that all series share. A `season_prior` of 0 leaves out the free season."""
    dates = pl.Series(history.dates)
    angle = dates.dt.ordinal_day().to_numpy() * 2 * np.pi / _YEAR_DAYS
    for k in range(1, harmonics * yearly + 1):
        yield from (Term(name, wave, 0.04 / k) for name, wave in _waves("year", angle, k))
    if yearly and season_prior:
        yield from _free_season(history, basis, angle, season_prior)
    if history.frequency is Frequency.DAILY:
        yield from _week_and_month(dates)
        yield from _drift(dates, basis)
        yield from _pay_days(dates)
        if yearly:
            yield from _seasonal_shapes(dates, angle)
    yield from _events(history, basis)
    yield Term("nothing", np.zeros(len(dates)), 1.0)  # so that there is always one


def working_day_terms(history: Panel, basis: Basis) -> Iterator[Term]:
    """Yield the terms of days on which the week's shape fails, or of a period's working days."""
    is_off = pl.col("kind").is_in([PUBLIC_HOLIDAY, REGIONAL_HOLIDAY])
    holidays = history.events.filter(is_off)["date"].to_numpy()
    if history.frequency is Frequency.DAILY:
        yield from _weekend_changes(history, basis, holidays)
        ends = (history.dates.astype("datetime64[M]") + MONTH).astype("datetime64[D]") - DAY
        yield Term(
            "last weekday of month", history.dates == np.busday_offset(ends, 0, "backward"), 0.1
        )
        return
    edges = history.frequency.dates(history.dates[0], len(history.dates) + 1)
    edges = edges - 6 * history.week_ending * DAY
    working = np.busday_count(edges[:-1], edges[1:], holidays=holidays)
    yield Term(
        "log working days", np.log(np.maximum(working, 1) / history.frequency.days * 7 / 5), 0.3
    )
    weekends = np.busday_count(edges[:-1], edges[1:], weekmask="Fri Sat")
    yield Term("log Fridays and Saturdays", np.log(weekends / history.frequency.days * 7 / 2), 0.15)


def own_terms(history: Panel, weekends: bool) -> Iterator[Term]:
    """Yield the known columns and the log price, whose values differ from series to series."""
    drivers = column_drivers(history)
    for name, grid in history.known.items():
        values = np.nan_to_num(grid.dense())
        reach = float(np.ptp(values[:, : history.periods]))
        yield Term(f"known: {name}", values, _KNOWN_PRIOR / reach if reach else 0.0)
        if weekends and reach and history.frequency is Frequency.DAILY:
            apart = values * _weekend(pl.Series(history.dates))
            yield Term(f"known: {name} x weekend", apart, _KNOWN_PRIOR / 2 / reach)
            for first, last in _LAGS if drivers[name] == "promotion" else ():
                later = np.pad(trailing_mean(values, last - first + 1), ((0, 0), (first, 0)))
                yield Term(f"known: {name} x lag {first}", later[:, :-first], 0.02 / reach)
    if history.prices is not None and history.planned:
        prices = carry_forward(history.prices.dense()[:, ::-1])[:, ::-1]
        current = prices[:, [history.periods - 1]]
        priced = (prices > 0) & (current > 0)
        relative = np.divide(prices, current, out=np.ones_like(prices), where=priced)
        yield Term("log price", np.log(relative), _ELASTICITY_PRIOR)


def season_strength(logs: Floats, frequency: Frequency) -> float:
    """Return the size of the yearly swing that repeats in these log sales; 0 unless it is strong.

    It comes from the covariance of quarterly changes a year apart. Such changes leave out both
    the trend and the weekdays.
    """
    smooth = trailing_mean(logs, frequency.periods(7))
    lag, year = frequency.periods(91), frequency.year
    change = smooth[:, lag:] - smooth[:, :-lag]
    change -= known_mean(change)[:, None]
    covariance = float(np.median(known_mean(change[:, year:] * change[:, :-year])))
    strength = float(np.sqrt(max(covariance, 0) / 2))
    return strength if strength > _STRONG_SEASON else 0.0


def _weekend_changes(history: Panel, basis: Basis, holidays: Dates) -> Iterator[Term]:
    """Yield terms for a weekend that differs by month, and for events that replace the weekday."""
    dates = pl.Series(history.dates)
    weekend, month = _weekend(dates), dates.dt.month().to_numpy()
    # The priors are shares of the weekend's usual effect, which is all that there is to undo.
    days = np.bincount(weekend[: history.periods] > 0, minlength=2)
    units = np.bincount(weekend[: history.periods] > 0, np.nansum(history.sales, axis=0), 2)
    swing = min(float(np.ptp(np.log(divide(units, days) + 1e-9))), _WIDEST_WEEKEND)
    by_month = swing / 20 * history.shows_seasons
    for n in range(1, 13):
        yield Term(f"weekend in month {n}", weekend * (month == n), by_month)
    for name in basis.events:
        is_on = np.isin(history.dates, history.events.filter(name=name)["date"].to_numpy())
        yield Term(f"weekend x event: {name}", weekend * is_on, swing / 4)
    yield Term("event: any day off", np.isin(history.dates, holidays) & (weekend < 0), 0.1)


def _free_season(history: Panel, basis: Basis, angle: Floats, prior: float) -> Iterator[Term]:
    """Yield the terms of a piecewise linear yearly shape, with a knot at each week or month."""
    knots, place = 52, angle / (2 * np.pi) * 52
    if history.frequency is not Frequency.DAILY:
        period = history.frequency.period_of(pl.lit(pl.Series(history.dates)), basis.first_date)
        knots, place = history.frequency.year, pl.select(period).to_series().to_numpy() * 1.0
    for knot in range(knots):
        yield Term(f"season at knot {knot}", _hat((place - knot + 1) % knots - 1, 1), prior)


def _week_and_month(dates: pl.Series) -> Iterator[Term]:
    """Yield the terms of the weekly and the monthly cycle, and of their interaction."""
    day, weekdays = _day(dates), _weekdays(dates)
    month = day * 2 * np.pi / 31
    yield from (Term(name, on, 0.3) for name, on in weekdays)
    yield from (Term(f"day {n}", day == n, 0.02) for n in range(1, 32))
    yield from (Term(f"around day {n}", _hat(day - n, 5), 0.08) for n in range(1, 33, 5))
    for name, wave in [*_waves("month", month), *_waves("month", month, 2)]:
        yield Term(f"weekend x {name}", _weekend(dates) * wave, 0.02)
    for (weekday, on), (name, wave) in product(weekdays, _waves("month", month)):
        yield Term(f"{weekday} x {name}", on * wave, 0.015)


def _drift(dates: pl.Series, basis: Basis) -> Iterator[Term]:
    """Yield the terms by which the weekly and monthly cycles change over the years."""
    years = ((dates - basis.last_date).dt.total_days().to_numpy() - 1) / _YEAR_DAYS
    yield Term("weekend x years", _weekend(dates) * years, 0.015)
    yield from (
        Term(f"{name} x years", (on - 1 / 7) * years, 0.01) for name, on in _weekdays(dates)
    )
    for n in range(1, 34, 8):
        yield Term(f"around day {n} x years", _hat(_day(dates) - n, 8) * years, 0.015)


def _pay_days(dates: pl.Series) -> Iterator[Term]:
    """Yield terms for wages: fortnightly, at a month's turn and middle, and before a weekend."""
    day, friday = _day(dates), dates.dt.weekday().to_numpy() == 5
    fortnight = dates.cast(pl.Int32).to_numpy() % 14
    left = dates.dt.days_in_month().to_numpy() - day
    for n in range(7):
        yield Term(f"fortnight day {n}", (fortnight == n) * 1.0 - (fortnight == n + 7), 0.01)
    spans = ((1, 1), (2, 3), (14, 16), (29, 31))
    for (name, on), (first, last) in product(_weekdays(dates), spans):
        yield Term(f"{name} on days {first}-{last}", on & (day >= first) & (day <= last), 0.015)
    yield from (Term(f"{n} days left in month", left == n, 0.03) for n in range(3))
    yield Term("Fri at month end", friday & (left < 2), 0.03)
    yield Term("Fri before mid-month", friday & np.isin(day, (13, 14)), 0.03)


def _seasonal_shapes(dates: pl.Series, angle: Floats) -> Iterator[Term]:
    """Yield the terms by which the weekly and monthly cycles change with the season."""
    for name, wave in [*_waves("year", angle), *_waves("year", angle, 2)]:
        yield Term(f"weekend x {name}", _weekend(dates) * wave, 0.02)
    for (weekday, on), (name, wave) in product(_weekdays(dates), _waves("year", angle)):
        yield Term(f"{weekday} x {name}", on * wave, 0.015)
    month, early = dates.dt.month().to_numpy(), np.sin(_day(dates) * 2 * np.pi / 31)
    yield from (Term(f"early in month {n}", (month == n) * early, 0.015) for n in range(1, 13))


def _events(history: Panel, basis: Basis) -> Iterator[Term]:
    """Yield a term for each event. Daily data also gets the days around it, a run-up and a dip."""
    periods, events = np.arange(len(history.dates)), dated_events(history)
    names, dated = (events[column].to_numpy() for column in ("name", "period"))
    for name in basis.events:
        offsets = periods - dated[names == name, None]
        yield Term(f"event: {name}", (offsets == 0).any(axis=0), 0.15)
        if history.frequency is Frequency.DAILY:
            for k in (-3, -2, -1, 1, 2):
                yield Term(f"day {k:+} of: {name}", (offsets == k).any(axis=0), 0.06 / abs(k))
            yield Term(f"run-up to: {name}", (_hat(offsets, 6) * (offsets < 0)).sum(axis=0), 0.05)
            yield Term(f"week after: {name}", (_hat(offsets, 7) * (offsets > 0)).sum(axis=0), 0.02)


def _day(dates: pl.Series) -> Ints:
    return dates.dt.day().to_numpy().astype(int)


def _weekdays(dates: pl.Series) -> list[tuple[str, Bools]]:
    weekday = dates.dt.weekday().to_numpy()
    return [(name, weekday == number) for number, name in _WEEKDAYS.items()]


def _weekend(dates: pl.Series) -> Floats:
    """Return the weekend's indicator, centred so that it adds nothing to a whole week."""
    return np.asarray((dates.dt.weekday().to_numpy() > 5) - 2 / 7)


def _waves(cycle: str, angle: Floats, harmonic: int = 1) -> list[tuple[str, Floats]]:
    waves = {"sine": np.sin(harmonic * angle), "cosine": np.cos(harmonic * angle)}
    return [(f"{cycle} {name} {harmonic}", wave) for name, wave in waves.items()]


def _hat(distance: Ints | Floats, width: int) -> Floats:
    """Return 1 at a distance of 0, falling straight to 0 at `width`."""
    return np.maximum(1 - np.abs(distance) / width, 0)

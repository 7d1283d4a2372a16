"""Features of the date, and of columns known ahead such as SNAP days and promotions."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Literal

import polars as pl
from pydantic import PositiveInt

from m5lgb.features.base import (
    ORIGIN,
    TARGET,
    Column,
    Context,
    Feature,
    Moment,
    grid_value,
    look_up,
    moment,
)

Part = Literal[
    "weekday",
    "weekend",
    "day",
    "five_day_block",
    "week_of_month",
    "week",
    "day_of_year",
    "month",
    "noisy_month",
    "quarter",
    "year",
    "moon",
]
_DATE = pl.col("date")
_LUNATIONS = 0.20439731 + 0.03386319269 * (_DATE - pl.date(2001, 1, 1)).dt.total_days()
_PARTS = {
    "weekday": _DATE.dt.weekday() - 1,
    "weekend": _DATE.dt.weekday() > 5,
    "day": _DATE.dt.day(),
    "five_day_block": ((_DATE.dt.day() + 4) // 5).clip(1, 6),
    "week_of_month": (_DATE.dt.day() + 6) // 7,
    "week": _DATE.dt.week(),
    "day_of_year": _DATE.dt.ordinal_day(),
    "month": _DATE.dt.month(),
    "noisy_month": _DATE.dt.month(),
    "quarter": _DATE.dt.quarter(),
    "year": _DATE.dt.year(),
    "moon": (_LUNATIONS % 1 * 8 + 0.5).floor() % 8,
}


class Calendar(Feature):
    """Parts of the date, such as the weekday, the month or the phase of the moon."""

    kind: Literal["calendar"] = "calendar"
    parts: tuple[Part, ...]  # the parts of the date that each get a column
    # Whose date is read: the period forecast, the origin, or both.
    at: tuple[Moment, ...] = ("target",)
    categorical: bool = False  # give the parts as unordered categories, in place of numbers

    def columns(self, context: Context) -> Iterator[Column]:
        dates = pl.DataFrame({"date": context.history.dates})
        for period, prefix in map(moment, self.at):
            for date_part in self.parts:
                values = dates.select(_PARTS[date_part].cast(pl.Float32)).to_series()
                yield Column(
                    prefix + date_part,
                    look_up(values, period),
                    "category" if self.categorical else "number",
                    noise=1.0 if date_part == "noisy_month" else 0.0,
                )


class Horizon(Feature):
    """The periods from the origin to the target, and with `phase` those modulo the season."""

    kind: Literal["horizon"] = "horizon"
    phase: bool = False  # add the periods ahead modulo the season's length

    def columns(self, context: Context) -> Iterator[Column]:
        yield Column("horizon", TARGET - ORIGIN)
        if self.phase:
            yield Column("horizon_phase", (TARGET - ORIGIN) % context.history.frequency.season)


class Known(Feature):
    """Columns known ahead, chosen by shell patterns.

    `recent_days` adds each one's mean over the latest days: at the origin, it tells how much of
    the recent sales a promotion explains; at the target, how far a run of SNAP days has gone.
    """

    kind: Literal["known"] = "known"
    names: tuple[str, ...] = ("*",)  # patterns for the columns to use, as in promo_*
    without: tuple[str, ...] = ()  # patterns for the columns to leave out
    # When they are read: the period forecast, the origin, or both.
    at: tuple[Moment, ...] = ("target",)
    # Windows, in days, over which each column is also averaged.
    recent_days: tuple[PositiveInt, ...] = ()

    def columns(self, context: Context) -> Iterator[Column]:
        for name in filter(self.wants, context.history.known):
            grid = context.history.known[name]
            for period, prefix in map(moment, self.at):
                yield Column(f"{prefix}known_{name}", grid_value(grid, period))
                for window in context.periods(self.recent_days):
                    mean = pl.mean_horizontal(grid_value(grid, period - k) for k in range(window))
                    yield Column(f"{prefix}known_{name}_mean_{window}", mean)

    def wants(self, name: str) -> bool:
        wanted = any(fnmatchcase(name, pattern) for pattern in self.names)
        return wanted and not any(fnmatchcase(name, pattern) for pattern in self.without)


class Closures(Feature):
    """Whether the periods beside the target are closed, and how many in the week on each side.

    People shop before a closed day and after it.
    """

    kind: Literal["closures"] = "closures"

    def columns(self, context: Context) -> Iterator[Column]:
        history = context.history
        closed, last = history.closed, len(history.dates) - 1

        def at(offset: int) -> pl.Expr:
            return grid_value(closed, (TARGET + offset).clip(0, last)) if closed else TARGET * 0

        for side, sign in (("after", 1), ("before", -1)) if history.frequency == "daily" else ():
            yield Column(f"closed_day_{side}", at(sign))
            yield Column(
                f"closed_in_week_{side}", pl.sum_horizontal(at(sign * n) for n in range(1, 8))
            )

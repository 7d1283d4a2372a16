"""The regular grids that sales can lie on."""

from datetime import date
from enum import StrEnum

import numpy as np
import polars as pl

from m5lgb.data.arrays import DAY, MONTH, Dates


class Frequency(StrEnum):
    """A period is named by its date: the day, the week's own weekday, or the month's first."""

    DAILY = "daily"
    WEEKLY = "weekly"
    MONTHLY = "monthly"

    @property
    def unit(self) -> str:
        return {"daily": "day", "weekly": "week", "monthly": "month"}[self]

    @property
    def days(self) -> float:
        return {"daily": 1.0, "weekly": 7.0, "monthly": 365.25 / 12}[self]

    @property
    def season(self) -> int:
        """The number of periods in the shortest seasonal cycle."""
        return {"daily": 7, "weekly": 52, "monthly": 12}[self]

    @property
    def year(self) -> int:
        """The number of periods in a year. 364 days keep the weekday."""
        return {"daily": 364, "weekly": 52, "monthly": 12}[self]

    @property
    def horizon(self) -> int:
        """The default horizon."""
        return {"daily": 28, "weekly": 8, "monthly": 6}[self]

    def periods(self, days: float) -> int:
        """Return the whole periods nearest to a span of days; at least one."""
        return max(1, round(days / self.days))

    def dates(self, first: np.datetime64, count: int) -> Dates:
        if self is Frequency.MONTHLY:
            return np.asarray(
                first.astype("datetime64[M]") + np.arange(count) * MONTH, "datetime64[D]"
            )
        return np.asarray(first + np.arange(count) * int(self.days) * DAY, "datetime64[D]")

    def period_of(self, dates: pl.Expr, first: date) -> pl.Expr:
        """Return the period in which each date falls, counted from 0 at `first`."""
        if self is Frequency.MONTHLY:
            months = (dates.dt.year() - first.year) * 12 + dates.dt.month() - first.month
            return months.cast(pl.Int64)
        return (dates - first).dt.total_days() // int(self.days)

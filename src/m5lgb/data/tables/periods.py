"""From dates to a regular grid of periods."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from m5lgb.data.frequency import Frequency
from m5lgb.data.tables.sheet import Reading, where
from m5lgb.errors import InputError


@dataclass(frozen=True)
class Timeline:
    frequency: Frequency
    first: date


def timeline(table: pl.DataFrame, column: str, wanted: Frequency | None) -> Timeline:
    """The grid that the dates lie on, or the coarser one that was asked for."""
    dates = table[column].unique().sort()
    _refuse_strays(table, column, dates)
    found, first = _frequency(dates, wanted), dates[0]
    frequency = wanted or found
    if frequency.days < found.days:
        raise InputError(f"The dates are {found}, so data.frequency={frequency} cannot hold.")
    if frequency is Frequency.MONTHLY:
        return Timeline(frequency, first.replace(day=1))
    monday = frequency is Frequency.WEEKLY and found is Frequency.DAILY
    return Timeline(frequency, first - timedelta(first.weekday() * monday))


def whole_periods(
    table: pl.DataFrame, column: str, line: Timeline, reading: Reading
) -> pl.DataFrame:
    """Days summed into weeks or months lose a first or last period that they only half cover."""
    dates = table[column].unique().sort()
    if (
        line.frequency is Frequency.DAILY
        or _frequency(dates, line.frequency) is not Frequency.DAILY
    ):
        return table
    every, day = {"weekly": "1w", "monthly": "1mo"}[line.frequency], pl.col(column)
    # The days on which the shop trades: a week may well end on a Saturday.
    edges = pl.date_range(dates[0] - timedelta(31), dates[-1] + timedelta(31), eager=True)
    outside = edges.filter(~edges.is_between(dates[0], dates[-1]))
    outside = outside.filter(outside.dt.weekday().is_in(dates.dt.weekday().unique().implode()))
    kept = table.filter(~day.dt.truncate(every).is_in(outside.dt.truncate(every).implode()))
    reading.count(
        f"Rows left out of an incomplete {line.frequency.unit}", table.height - kept.height
    )
    if kept.is_empty():
        raise InputError(f"The dates cover no whole {line.frequency.unit}. Change data.frequency=.")
    return kept


def _frequency(dates: pl.Series, wanted: Frequency | None) -> Frequency:
    if len(dates) < 2:
        return wanted or Frequency.DAILY
    gaps = dates.diff().dt.total_days().drop_nulls().to_numpy()
    if gaps.min() >= 28 and (dates.dt.day().n_unique() == 1 or (dates.dt.day() >= 26).all()):
        found, step = Frequency.MONTHLY, np.gcd.reduce(np.rint(gaps / 30.44).astype(int))
    elif not (gaps % 7).any():
        found, step = Frequency.WEEKLY, np.gcd.reduce(gaps // 7)
    else:
        found, step = Frequency.DAILY, int(np.median(gaps)) if gaps.min() > 1 else 1
    if step > 1 and wanted is None:
        raise InputError(
            f"The dates lie about {step} {found.unit}s apart, and only daily, weekly and monthly "
            "data is forecast. To take the periods between as empty, set data.frequency=."
        )
    return found


def _refuse_strays(table: pl.DataFrame, column: str, dates: pl.Series) -> None:
    """A mistyped year lies beyond a gap of over a year, and would stretch every series to it."""
    gaps = dates.diff().dt.total_days().fill_null(0)
    widest = gaps.arg_max() or 0
    if gaps[widest] <= 366:
        return
    sides = [
        table.filter(pl.col(column) < dates[widest]),
        table.filter(pl.col(column) >= dates[widest]),
    ]
    stray = min(sides, key=len)
    if stray.height < 0.05 * table.height or gaps[widest] > gaps.sum() / 2:
        raise InputError(
            f"{where(stray)}: the date {stray[column][0]} lies {gaps[widest] / 365.25:.0f} years "
            "from the other rows. Correct its year, or remove the row."
        )

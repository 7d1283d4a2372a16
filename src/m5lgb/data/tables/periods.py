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
    from_days: bool = False  # the rows are days, to be summed


def timeline(table: pl.DataFrame, column: str, wanted: Frequency | None) -> Timeline:
    """The grid that the dates lie on, or the coarser one that was asked for."""
    dates = table[column].unique().sort()
    found, first = _frequency(dates, wanted), dates[0]
    frequency = wanted or found
    if frequency.days < found.days:
        raise InputError(f"The dates are {found}, so data.frequency={frequency} cannot hold.")
    from_days = found is Frequency.DAILY and frequency is not found
    if frequency is Frequency.MONTHLY:
        return Timeline(frequency, first.replace(day=1), from_days)
    return Timeline(frequency, first - timedelta(first.weekday() * from_days), from_days)


def whole_periods(
    table: pl.DataFrame, column: str, line: Timeline, reading: Reading
) -> pl.DataFrame:
    """Days summed into weeks or months lose a first or last period that they only half cover."""
    if not line.from_days:
        return table
    dates = table[column].unique().sort()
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
        found, step = Frequency.DAILY, int(np.median(gaps))
        step = step if gaps.min() > 1 or (step > 5 and (gaps == step).mean() > 0.8) else 1
    if step > 1 and wanted is None:
        raise InputError(
            f"The dates lie about {step} {found.unit}s apart, and only daily, weekly and monthly "
            "data is forecast. Put them on one grid, or to take the periods between as empty, set "
            "data.frequency=."
        )
    return found


def check_gaps(table: pl.DataFrame, column: str, units: str, reading: Reading) -> None:
    """A mistyped date lies alone beyond a gap, and would stretch every series to it with zeros."""
    dates = table[column].unique().sort()
    gaps = dates.diff().dt.total_days().to_numpy()[1:]
    if not len(gaps) or gaps.max() <= min(max(14, 4 * np.median(gaps)), 366):
        return
    widest = int(gaps.argmax())
    before, after = (
        table.filter((pl.col(column) > dates[widest]) == side) for side in (False, True)
    )
    stray = min(before, after, key=len)
    far = gaps[widest] > 366 and (
        stray.height < 0.05 * table.height or gaps[widest] > gaps.sum() / 2
    )
    # At the end even a short gap matters, since the forecast would start after it.
    lone = len(dates) - widest <= 3 < widest and after.height < 0.02 * table.height
    if far or (lone and gaps[widest] > 2 * np.sort(gaps)[-2] and after[units].count()):
        raise InputError(
            f"{where(stray)}: the date {stray[column][0]} lies {gaps[widest]:,.0f} days from the "
            "other rows. Correct it, or remove the row."
        )
    reading.note(f"No series has a row between {dates[widest]} and {dates[widest + 1]}.")

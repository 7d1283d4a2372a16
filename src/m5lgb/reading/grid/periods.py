"""From dates to a regular grid of periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from m5lgb.data.frequency import Frequency
from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles.columns import Assignment, role_of
from m5lgb.reading.sheet import Reading, where
from m5lgb.reading.values.weeks import names_week_ends

_LEAST_TOTALS = 3  # dates in a row, a week or a month apart, that chance does not explain
_TOTAL_RATIO = 2.5  # a month holds four weeks, so such totals are at least this much larger


@dataclass(frozen=True, eq=False)
class Timeline:
    frequency: Frequency
    first: date
    from_days: bool  # the rows are days, to be summed
    dates: pl.Series  # those that have a row

    def periods_until(self, until: object) -> int | None:
        """Return the periods up to `data.until`, if that is a date. It is checked later."""
        try:
            return self.periods_to(date.fromisoformat(str(until)))
        except ValueError:
            return None

    def periods_to(self, last: date) -> int:
        return int(self.periods_of(pl.Series([last])).item()) + 1

    def periods_of(self, dates: pl.Series) -> pl.Series:
        return pl.select(self.frequency.period_of(pl.lit(dates), self.first)).to_series()


def timeline(table: pl.DataFrame, column: str, wanted: Frequency | None) -> Timeline:
    """The grid that the dates lie on, or the coarser one that was asked for."""
    dates = table[column].unique().sort()
    observed, first = _frequency(dates, wanted), dates[0]
    frequency = wanted or observed
    if frequency.days < observed.days:
        raise InputError(f"The dates are {observed}, so data.frequency={frequency} cannot hold.")
    from_days = observed is Frequency.DAILY and frequency is not observed
    if frequency is Frequency.MONTHLY:
        return Timeline(frequency, first.replace(day=1), from_days, dates)
    return Timeline(frequency, first - timedelta(first.weekday() * from_days), from_days, dates)


def whole_periods(dates: pl.Series, line: Timeline) -> pl.Series:
    """Days summed into weeks or months lose a first or last period that they only half cover."""
    dates = dates.unique().sort()
    if not line.from_days:
        return dates
    every = {"weekly": "1w", "monthly": "1mo"}[line.frequency]
    # The days on which the shop trades: a week may well end on a Saturday.
    edges = pl.date_range(dates[0] - timedelta(31), dates[-1] + timedelta(31), eager=True)
    outside = edges.filter(~edges.is_between(dates[0], dates[-1]))
    outside = outside.filter(outside.dt.weekday().is_in(dates.dt.weekday().unique().implode()))
    kept = dates.filter(~dates.dt.truncate(every).is_in(outside.dt.truncate(every).implode()))
    if kept.is_empty():
        raise InputError(f"The dates cover no whole {line.frequency.unit}. Change data.frequency=.")
    return kept


def on_one_grid(
    table: pl.DataFrame,
    column: str,
    keys: Sequence[str],
    wanted: Frequency | None,
    reading: Reading,
) -> pl.Expr:
    """The dates. Those of weeks or months that do not look like any go where they belong."""
    dates, day = table[column].unique().sort(), pl.col(column)
    gaps = dates.diff().dt.total_days().drop_nulls()
    if len(gaps) > 1 and gaps.is_in([28, 35, 42]).all() and wanted is not Frequency.WEEKLY:
        return _fiscal_months(dates, wanted, reading)
    if wanted is Frequency.DAILY or len(gaps) < 4 or _is_regular(dates):
        return day
    if _each_series_steps(table, column, keys, (7,), nearest=4):
        usual = table[column].dt.weekday().mode().min()
        reading.note("Weeks start on different days. Each went to the nearest usual one.")
        return day + pl.duration(days=(usual - day.dt.weekday().cast(pl.Int32) + 3) % 7 - 3)
    if _each_series_steps(table, column, keys, (28, 29, 30, 31)) and gaps.min() != 28:
        reading.note("Series date their months by different days. Each went to its month.")
        return day.dt.month_start()
    return day


def _is_regular(dates: pl.Series) -> bool:
    return (
        dates.dt.weekday().n_unique() == 1
        or dates.dt.day().n_unique() == 1
        or (bool((dates.dt.day() >= 26).all()) and dates.dt.month_start().is_unique().all())
    )


def _each_series_steps(
    table: pl.DataFrame, column: str, keys: Sequence[str], steps: tuple[int, ...], nearest: int = 28
) -> bool:
    """Whether nearly all of each series' dates lie one of these steps apart, and none too near."""
    gap = pl.col(column).unique().sort().diff().dt.total_days().drop_nulls().alias("\0")
    common = table[keys[0]].head(2000).mode().sort()[0]
    one = table.select(*keys, column).filter(pl.col(keys[0]) == common)
    for rows in (one, table):  # the rows of one item or store rule out most tables
        gaps = rows.group_by(keys).agg(gap)["\0"].explode().drop_nulls()
        if (gaps < nearest).any():
            return False
    return len(gaps) > 3 and gaps.is_in(steps).sum() >= 0.8 * len(gaps)


def _fiscal_months(dates: pl.Series, wanted: Frequency | None, reading: Reading) -> pl.Expr:
    """Periods of four and five weeks, each as the month that holds most of it."""
    ends = names_week_ends(dates.name) or (
        dates[0].weekday() in (4, 5) and "start" not in dates.name.lower()
    )
    months = (dates + timedelta(-14 if ends else 14)).dt.month_start()
    if not months.is_unique().all() or (dates.diff().dt.total_days().drop_nulls() == 28).all():
        raise InputError(
            "The dates lie about 4 weeks apart, and only daily, weekly and monthly data is "
            "forecast. Export the sales by week."
        )
    if wanted is None:
        raise Question(
            "The dates lie four or five weeks apart, like a fiscal calendar's periods.",
            Choice("take each for the month that holds most of it", {"frequency": "monthly"}),
        )
    reading.note("Each fiscal period is the month that holds most of it. Date plans by that month.")
    return pl.col(dates.name).replace_strict(dates, months)


def _frequency(dates: pl.Series, wanted: Frequency | None) -> Frequency:
    if len(dates) < 2:
        return wanted or Frequency.DAILY
    gaps = dates.diff().dt.total_days().drop_nulls().to_numpy()
    if gaps.min() >= 28 and (dates.dt.day().n_unique() == 1 or (dates.dt.day() >= 26).all()):
        spacing, step = Frequency.MONTHLY, np.gcd.reduce(np.rint(gaps / 30.44).astype(int))
    elif not (gaps % 7).any():
        spacing, step = Frequency.WEEKLY, gaps.min() // 7
    else:
        spacing, step = Frequency.DAILY, int(np.median(gaps))
        step = step if gaps.min() > 1 or (step > 5 and (gaps == step).mean() > 0.8) else 1
    if step > 1 and wanted is None:
        raise Question(
            f"The dates lie about {step} {spacing.unit}s apart, and only daily, weekly and monthly "
            "data is forecast. Put them on one grid.",
            Choice("take the periods between as empty", {"frequency": spacing}),
        )
    return spacing


def check_spacing(table: pl.DataFrame, roles: Assignment, wanted: Frequency | None) -> None:
    """Stop at a date that lies far from the others, and at rows of another frequency."""
    _check_strays(table, roles.date, roles.units, wanted)
    for coarse in () if wanted else (Frequency.MONTHLY, Frequency.WEEKLY):
        _check_totals(table, roles, coarse)


def _check_totals(table: pl.DataFrame, roles: Assignment, coarse: Frequency) -> None:
    """Monthly or weekly totals among finer rows would be read as spikes between zeros."""
    stores = [key for key in roles.keys if role_of(key) == "store"]
    day, units = pl.col(roles.date), pl.col(roles.units)
    place = (pl.col(stores[0]) if stores else pl.lit("")).alias("place")
    days = table.group_by(place, day.alias("day")).agg(units=units.sum()).sort("place", "day")
    gap = -pl.col("day").diff(-1).dt.total_days().over("place")
    days = days.with_columns(gap=gap, even=(gap - coarse.days).abs() < coarse.days / 10)
    days = days.with_columns(run=pl.struct("place", "even").rle_id())
    fine = days.filter(pl.col("gap") < coarse.days / 2)
    totals = days.filter("even", pl.len().over("run") >= _LEAST_TOTALS)
    usual = fine.group_by("place").agg(usual=pl.mean("units"))
    totals = totals.join(usual, "place", "left", maintain_order="left")
    totals = totals.filter(
        pl.mean("units").over("run") > _TOTAL_RATIO * pl.col("usual").fill_null(0)
    )
    if totals.is_empty() or fine.height < 2 * _LEAST_TOTALS:
        return
    finer = Frequency.DAILY if (fine["gap"] % 7 != 0).any() else Frequency.WEEKLY
    summed = Choice(f"forecast by {coarse.unit}", {"frequency": coarse})
    raise Question(
        f"From {totals['day'][0]} to {totals['day'][-1]}, {totals['place'][0] or 'the table'} has "
        f"one date a {coarse.unit}, which looks like {coarse} totals among {finer} rows. To "
        f"forecast by {finer.unit}, remove those rows.",
        *[summed] * (finer is Frequency.DAILY),
        Choice(f"take each for the sales of one {finer.unit}", {"frequency": finer}),
    )


def _check_strays(table: pl.DataFrame, column: str, units: str, wanted: Frequency | None) -> None:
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
    lone = lone and gaps[widest] > 2 * np.sort(gaps)[-2] and after[units].count() > 0
    # A shop that has reopened sells on two days running.
    reopened = wanted or (len(dates) - widest > 2 and gaps[-1] <= np.median(gaps))
    if far or (lone and not reopened):
        frequency = _frequency(dates, wanted or Frequency.DAILY)
        raise Question(
            f"{where(stray)}: the date {stray[column][0]} lies {gaps[widest]:,.0f} days from the "
            "other rows. Correct it, or remove the row.",
            *[Choice("keep it", {"frequency": frequency})] * (not far),
        )

"""Features of a series' own past sales."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Literal

import numpy as np
import polars as pl
from pydantic import NonNegativeInt, PositiveInt

from m5lgb.data.arrays import DAY, MONTH, Dates, Ints, divide
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.features.base import SERIES, TARGET, Column, Context, Feature, look_up
from m5lgb.features.cumulative import CumulativeSums, Running, Windows
from m5lgb.features.groups import group_totals, label

Statistic = Literal["mean", "std", "skew", "kurtosis", "nonzero", "median", "q10", "q90", "max"]
_ORDER_STATISTICS = {"median": 0.5, "q10": 0.1, "q90": 0.9, "max": 1.0}
_VARIANCE_TOLERANCE = 1e-9  # of the mean square: a smaller variance is rounding error
_PSEUDO_SALES = 0.1  # units a period, added to both sides of a ratio to pull slow sellers to 1
_DAYS_IN_MONTH = 30
_PAY_DAY_WINDOW = 3  # the day and its neighbours, since one day's sales are noisy
_SALES_RATE_DAYS = 91  # a quarter, so that a slow seller's rate rests on several sales


class Windowed(Feature):
    """A feature of windows that end at the origin, or `shifts` periods before the target."""

    # For each of these, windows end at least that many periods before the target.
    shifts: tuple[NonNegativeInt, ...] = (0,)
    # First divide each period's sales by the mean of the group that these columns or roles make.
    per: tuple[str, ...] | None = None

    def crosses_items(self) -> bool:
        return self.per is not None and "item" not in self.per

    def reads_forecasts(self, horizon: int) -> bool:
        return self.per is None and min(self.shifts) < horizon

    def shared(self, history: Panel) -> dict[str, Grid]:
        return {} if self.per is None else group_totals(history, self.per, ["count", "sum"])

    def _windows(self, context: Context) -> Windows:
        if (per := self.per) is None:
            return context.sales
        return context.once(per, lambda: _relative_to_group(context, per))

    def _end(self, context: Context, shift: int, real_sales: bool = False) -> pl.Expr:
        return context.end(shift, real_sales or self.per is not None)

    def _column(self, name: str, shift: int, expr: pl.Expr, in_sales: bool = True) -> Column:
        name += f"_shift_{shift}" if shift else ""
        if self.per is not None:
            return Column(f"{name}_per_{label(self.per, 'mean')}", expr)
        return Column(name, expr, "sales" if in_sales else "number")


def _relative_to_group(context: Context, per: tuple[str, ...]) -> Windows:
    """Return each period's demand over the group's mean, or NaN if there is no such group."""
    demand = context.history.demand()
    if label(per, "sum") not in context.shared:
        return Windows(CumulativeSums(demand * np.nan), SERIES)
    total, count = (context.shared[label(per, term)].dense() for term in ("sum", "count"))
    return Windows(CumulativeSums(divide(demand * count, total, np.nan)), SERIES)


class Lags(Windowed):
    """The sales of single past periods. Lag 1 is the latest that the row may see."""

    kind: Literal["lags"] = "lags"
    periods: tuple[PositiveInt, ...]  # the lags that each get a column

    def columns(self, context: Context) -> Iterator[Column]:
        for shift, lag in product(self.shifts, self.periods):
            period = self._end(context, shift) - (lag - 1)
            yield self._column(f"lag_{lag}", shift, self._windows(context).value(period))


class Rolling(Windowed):
    """Statistics of the known values in a window. `complete` leaves short histories empty."""

    kind: Literal["rolling"] = "rolling"
    stats: tuple[Statistic, ...] = ("mean",)  # what is computed in each window
    days: tuple[PositiveInt, ...]  # the windows' lengths, in days
    complete: bool = False  # give no value until the history fills the window

    def columns(self, context: Context) -> Iterator[Column]:
        windows = self._windows(context)
        for shift, stat, window in product(self.shifts, self.stats, context.periods(self.days)):
            end = self._end(context, shift, real_sales=stat != "mean")
            expr = _statistic(windows, stat, end, window)
            if self.complete:
                expr = pl.when(windows.count(end - (window - 1)) > 0).then(expr)
            in_sales = stat not in ("skew", "kurtosis", "nonzero")
            yield self._column(f"{stat}_{window}", shift, expr, in_sales)


def _statistic(windows: Windows, stat: Statistic, end: pl.Expr, window: int) -> pl.Expr:
    """Return one rolling statistic. `std` is the sample standard deviation, with divisor n - 1.

    Skewness and excess kurtosis come from the raw moments mk = mean(y^k), with no correction
    for sample size. They are null where the window is constant.
    """
    if stat in _ORDER_STATISTICS:
        return windows.quantile(end, window, _ORDER_STATISTICS[stat])
    if stat in ("mean", "nonzero"):
        return windows.mean(end, window, "sum" if stat == "mean" else "sold")
    if stat == "std":
        count = windows.count(end, window)
        total, square = (windows.total(Running(term), end, window) for term in ("sum", "square"))
        return ((square - total * total / count).clip(0) / (count - 1)).sqrt()
    m1, m2, m3 = (windows.mean(end, window, term) for term in ("sum", "square", "cube"))
    variance = pl.when(m2 - m1 * m1 > _VARIANCE_TOLERANCE * m2).then(m2 - m1 * m1)
    if stat == "skew":
        return (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
    m4 = windows.mean(end, window, "fourth")
    return (m4 - 4 * m1 * m3 + 6 * m1 * m1 * m2 - 3 * m1**4) / variance**2 - 3


class Exponential(Windowed):
    """Exponentially weighted means, by span. `pairs` adds their differences and ratios.

    A known value k periods old has weight (1 - alpha)^k, where alpha = 2 / (span + 1).
    """

    kind: Literal["exponential"] = "exponential"
    days: tuple[PositiveInt, ...]  # the means' spans, in days
    pairs: bool = False  # add the difference and the ratio of each two means

    def columns(self, context: Context) -> Iterator[Column]:
        for shift in self.shifts:
            means = {span: self._mean(context, span, shift) for span in context.periods(self.days)}
            yield from (self._column(f"ewm_{span}", shift, mean) for span, mean in means.items())
            for a, b in combinations(means if self.pairs else (), 2):
                yield self._column(f"ewm_{a}_minus_{b}", shift, means[a] - means[b])
                yield self._column(f"ewm_{a}_over_{b}", shift, means[a] / means[b], False)

    def _mean(self, context: Context, span: int, shift: int) -> pl.Expr:
        windows, end, decay = self._windows(context), self._end(context, shift), 1 - 2 / (span + 1)
        total, count = (windows.total(Running(term, decay=decay), end) for term in ("sum", "count"))
        return total / count


class Seasonal(Feature):
    """The mean of the target's weekday (or week or month of the year) over the last cycles."""

    kind: Literal["seasonal"] = "seasonal"
    cycles: tuple[PositiveInt, ...]  # how many past cycles each mean covers: weeks, for daily sales

    def reads_forecasts(self, horizon: int) -> bool:
        return True

    def columns(self, context: Context) -> Iterator[Column]:
        season = context.history.frequency.season
        # The last period that is a whole number of seasons before the target and can be read.
        latest = TARGET - (TARGET - context.end() + season - 1) // season * season
        for cycles in self.cycles:
            total = context.sales.total(Running("sum", season), latest, cycles)
            count = context.sales.total(Running("count", season), latest, cycles)
            yield Column(f"seasonal_mean_{cycles}", total / count, "sales")


class LastYear(Feature):
    """How sales moved a year ago, from before the origin to around the target.

    The ratio of two means, both a year back: over `days` centred on the target, and over the
    `against` days up to the origin.
    """

    kind: Literal["last_year"] = "last_year"
    days: tuple[PositiveInt, ...] = (7, 28)  # windows centred on the target a year ago, in days
    against: PositiveInt = 28  # the days up to the origin, a year back, whose mean is the divisor

    def columns(self, context: Context) -> Iterator[Column]:
        frequency, end = context.history.frequency, context.end(real_sales=True)
        before = context.sales.mean(end - frequency.year, frequency.periods(self.against))
        for window in context.periods(self.days):
            last = pl.min_horizontal(TARGET - frequency.year + window // 2, end)
            ratio = (context.sales.mean(last, window) + _PSEUDO_SALES) / (before + _PSEUDO_SALES)
            yield Column(f"last_year_ratio_{window}", ratio)


class SameDayOfMonth(Feature):
    """Mean sales around the target's day of the month in recent months: pay days, SNAP.

    It is divided by the mean of all days in those months, which makes it a seasonal index.
    """

    kind: Literal["same_day_of_month"] = "same_day_of_month"
    months: PositiveInt = 6  # how many earlier months are averaged

    def columns(self, context: Context) -> Iterator[Column]:
        if context.history.frequency is not Frequency.DAILY:
            return
        end = context.end(real_sales=True)
        means, level = [], context.sales.mean(end, self.months * _DAYS_IN_MONTH)
        for back in range(1, self.months + 1):
            earlier = _months_before(context.history.dates, back) + _PAY_DAY_WINDOW // 2
            last = look_up(earlier, TARGET)
            mean = context.sales.mean(last, _PAY_DAY_WINDOW).fill_nan(None)
            means.append(pl.when(last <= end).then(mean))
        yield Column("same_day_of_month", pl.mean_horizontal(means) / level)


def _months_before(dates: Dates, count: int) -> Ints:
    """Return the period of each date `count` months earlier, or of a shorter month's last day."""
    months = dates.astype("datetime64[M]")
    first, next_first = ((months - back * MONTH).astype(dates.dtype) for back in (count, count - 1))
    earlier = np.minimum(first + (dates - months), next_first - DAY)
    return np.asarray(earlier - dates[0]).astype(np.int32)


class Activity(Feature):
    """Periods since the first sale and the last, and the sales expected since the last.

    `missed_sales` is the mean up to the last sale times the periods since. A large value points
    to a stock-out or a delisting: Poisson demand gives such a gap with chance exp(-missed_sales).
    """

    kind: Literal["activity"] = "activity"
    # Leave out the age until the history shows the seasons. Before that most series are as old as
    # the data, so age only names the origin, and trees would expect the last few weeks' rise or
    # fall to happen again.
    age_waits: bool = False

    def withheld(self, history: Panel) -> set[str]:
        return {"age"} if self.age_waits and not history.shows_seasons else set()

    def columns(self, context: Context) -> Iterator[Column]:
        end, last, rate = _last_sale(context)
        started, age = pl.when(last >= 0), end - look_up(context.history.starts, SERIES)
        # Capped, because age would otherwise stand for the date, which trees cannot extend.
        yield Column("age", started.then(age.clip(0, context.history.frequency.year)))
        yield Column("since_last_sale", started.then(end - last))
        yield Column("mean_before_last_sale", rate, "sales")
        yield Column("missed_sales", rate * (end - last))


class Silence(Feature):
    """The age, the known zeros since the last sale, and the sales that were expected in them.

    Unlike `activity`, it suits sales with long unknown spans, such as an item's off-season. Only a
    series that was launched within the data has an age: that of the others would name the date.
    """

    kind: Literal["silence"] = "silence"

    def columns(self, context: Context) -> Iterator[Column]:
        history, (end, last, rate) = context.history, _last_sale(context)
        zeros = pl.when(last >= 0).then(context.sales.count(end) - context.sales.count(last))
        launched = history.starts >= max(history.frequency.periods(28), 2)
        age = end - look_up(np.where(launched, history.starts, -history.frequency.year), SERIES)
        yield Column("since_launch", age.clip(0, history.frequency.year))
        yield Column("zeros_since_last_sale", zeros)
        yield Column("mean_before_last_sale", rate, "sales")
        yield Column("sales_missed_in_zeros", rate * zeros)


def _last_sale(context: Context) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """Return the last period seen, that of the last sale (or -1), and the mean sales up to it."""
    end = context.end(real_sales=True)
    last = context.sales.total(Running("last sale"), end).cast(pl.Int32) - 1
    return end, last, context.sales.mean(last, context.history.frequency.periods(_SALES_RATE_DAYS))

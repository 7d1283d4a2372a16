"""Cumulative sums of past sales, from which rolling statistics are read at any origin.

With S[t] = y[0] + ... + y[t], the n periods up to t sum to S[t] - S[t - n]: two look-ups.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, row_quantiles
from m5lgb.data.compiled import compiled

# What is summed: a power of the values, or of the size of their changes. NaN adds nothing.
_POWERS = {"count": 0, "sum": 1, "square": 2, "cube": 3, "fourth": 4}
_POWERS_OF_CHANGE = {"changes": 0, "change": 1, "squared change": 2}
_WHOLE_NUMBERS = {"count", "sold", "changes", "last sale"}  # their totals take half the room
# A total that fades over a long run of zeros would turn subnormal, which is several times slower.
_NOT_SUBNORMAL = 1e-200


@dataclass(frozen=True)
class Running:
    """A kind of cumulative sum: S[t] = term[t] + decay * S[t - stride].

    A stride of 7 days sums each weekday apart, and a decay under 1 gives exponential weights.
    The term "last sale" is a running maximum instead: the latest period with a sale.
    """

    term: str
    stride: int = 1
    decay: float = 1.0


class CumulativeSums:
    """The values of some rows, period after period, with room to append forecasts.

    Tables are [periods, rows], in column-major order, since training reads series by series.
    """

    def __init__(self, values: Floats, room: int = 0) -> None:
        self.width, self.length = values.shape
        # A leading NaN period stands for everything before the data.
        self.values = np.empty((1 + self.length + room, self.width), np.float32, "F")
        self.values[0] = self.values[1 + self.length :] = np.nan
        self.values[1 : 1 + self.length] = values.T
        self._totals: dict[Running, Floats] = {}

    def put(self, period: int, values: Floats) -> None:
        """Make this the latest period, as a recursion does, and extend every sum over it."""
        self.length = period + 1
        self.values[self.length] = values
        for running, table in self._totals.items():
            self._accumulate(running, table, self.length - 1)

    def totals(self, running: Running) -> Floats:
        """Return the table whose row `t + stride` holds the total up to period `t`, inclusive."""
        if running not in self._totals:
            exact = running.term in _WHOLE_NUMBERS and running.decay == 1
            shape = (len(self.values) - 1 + running.stride, self.width)
            table = self._totals[running] = np.empty(shape, np.int32 if exact else np.float64, "F")
            table[: running.stride] = table[running.stride + self.length :] = 0
            self._accumulate(running, table, 0)
        return self._totals[running]

    def _accumulate(self, running: Running, table: Floats, start: int) -> None:
        """Fill `table` from period `start` to the latest."""
        values, totals, term = self.values.T, table.T, running.term
        if term == "last sale":
            _last_sales(values, start, self.length, totals)
            return
        power = (_POWERS | _POWERS_OF_CHANGE).get(term, 0)
        floor = _NOT_SUBNORMAL if term == "sum" and running.decay < 1 else 0.0
        terms = power, term in _POWERS_OF_CHANGE, term == "sold", floor
        _add_up(values, start, self.length, *terms, running.stride, float(running.decay), totals)


@compiled
def _add_up(
    values: Floats,
    start: int,
    stop: int,
    power: int,
    of_change: bool,
    if_sold: bool,
    floor: float,
    stride: int,
    decay: float,
    totals: Floats,
) -> None:
    """Fill `totals` with the running sums of a term of `values`. Both are [rows, periods]."""
    for row in range(len(values)):
        now, before = values[row, start + 1 : stop + 1], values[row, start:stop]
        new, old = totals[row, start + stride : stop + stride], totals[row, start:stop]
        for t in range(len(now)):
            y = np.float64(abs(now[t] - before[t]) if of_change else now[t])
            if power == 0:
                new[t] = y > 0 if if_sold else not np.isnan(y)
                continue
            term = y if power == 1 else y * y * (1.0 if power == 2 else y if power == 3 else y * y)
            new[t] = (term if term > 0 else 0.0) + floor
        if stride > 1:
            for t in range(len(now)):
                new[t] += decay * old[t]
        elif decay == 1:
            total = old[0]
            for t in range(len(now)):
                new[t] = total = total + new[t]
        else:
            faded = np.float64(old[0])
            for t in range(len(now)):
                new[t] = faded = decay * faded + new[t]


@compiled
def _last_sales(values: Floats, start: int, stop: int, totals: Floats) -> None:
    """Fill `totals` with the latest period that had a sale, counted from 1 so that 0 is never."""
    for row in range(len(values)):
        last, sales, new = totals[row, start], values[row, start + 1 :], totals[row, start + 1 :]
        for t in range(stop - start):
            new[t] = last = start + 1 + t if sales[t] > 0 else last


@dataclass(frozen=True, eq=False)
class Windows:
    """Expressions that read one row of the sums. Periods count from 0, and `end` is included."""

    sums: CumulativeSums
    row: pl.Expr

    def value(self, period: pl.Expr) -> pl.Expr:
        return self._look_up(self.sums.values, period + 1)

    def total(self, running: Running, end: pl.Expr, window: int | None = None) -> pl.Expr:
        """Return the total over `window` strides up to `end`, or over all of them."""
        table = self.sums.totals(running)
        upper = self._look_up(table, end + running.stride)
        if window is None:
            return upper
        return upper - self._look_up(table, end + running.stride * (1 - window))

    def count(self, end: pl.Expr, window: int | None = None) -> pl.Expr:
        return self.total(Running("count"), end, window)

    def mean(self, end: pl.Expr, window: int | None = None, term: str = "sum") -> pl.Expr:
        """Return the mean of the known values; NaN if there are none."""
        count = Running("changes" if "change" in term else "count")
        return self.total(Running(term), end, window) / self.total(count, end, window)

    def quantile(self, end: pl.Expr, window: int, probability: float) -> pl.Expr:
        """Return a quantile of the window. It has no running total, so each window is sorted."""
        position = self._position(self.sums.values, end + 1)
        return position.map_batches(
            lambda at: pl.Series(_window_quantile(self.sums, at, window, probability)),
            pl.Float32,
            is_elementwise=True,
        )

    def _position(self, table: Floats, step: pl.Expr) -> pl.Expr:
        return (self.row * len(table) + step.clip(0, len(table) - 1)).cast(pl.UInt32)

    def _look_up(self, table: Floats, step: pl.Expr) -> pl.Expr:
        values = pl.lit(pl.Series(table.ravel("F"))).gather(self._position(table, step))
        return values.cast(pl.Float32) if table.dtype == np.int32 else values


def _window_quantile(
    sums: CumulativeSums, positions: pl.Series, window: int, probability: float
) -> Floats:
    distinct, inverse = np.unique(positions.to_numpy().astype(np.int64), return_inverse=True)
    rows, ends = np.divmod(distinct[:, None], len(sums.values))
    windows = sums.values[np.maximum(ends - np.arange(window), 0), rows]
    return np.asarray(row_quantiles(windows, [probability])[inverse, 0].astype(np.float32))

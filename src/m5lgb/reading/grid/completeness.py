"""The periods that an export seems to lack, wholly or in part. Their demand is unknown.

That is right whether the rows were lost or the shop was shut, so nothing is asked. Only a store
that has been absent for over a year is asked about, since unknown demand would be ordered for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Dates, Floats, runs
from m5lgb.data.frequency import Frequency
from m5lgb.data.panel import Panel
from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.grid.periods import Timeline
from m5lgb.reading.roles import filters
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.sheet import Reading

_COMPARED = 6  # earlier periods like the one in question: the same weekdays, if they are days
_LOW = 0.7  # of the least of those
_DEVIATIONS = 4  # under their median, since erratic sales often have a period as low as that
_FOR_NOISE = 26  # like periods, from which the deviation is measured
_AMPLE_UNITS = 30  # that were expected, for a shortfall to be more than chance
_LATE_PERIODS = 3  # rows may arrive so late. A fall that has lasted longer is a real one.
_HOLIDAY_DAYS = 14  # a shorter gap in daily rows is left as zeros, from which closures are learned
_RECENT = 60  # periods that show whether the whole history is worth summing
_PERIOD = "__period__"
LAST_ROWS = "last_rows"  # in a reading's record: the origin, and where each store's rows end


@dataclass(frozen=True)
class Gap:
    periods: slice
    store: tuple[str, str] | None = None  # the key and its value, unless it is of all series


def unknown_cells(gaps: Sequence[Gap], listing: pl.DataFrame, periods: int) -> Bools:
    """Return whether each series and period lies in a gap."""
    unknown = np.zeros((listing.height, periods), bool)
    for gap in gaps:
        rows = (listing[gap.store[0]] == gap.store[1]).to_numpy() if gap.store else slice(None)
        unknown[rows, gap.periods] = True
    return unknown


def find_gaps(
    parts: Parts, roles: Assignment, outline: Panel, line: Timeline, origin: int, reading: Reading
) -> list[Gap]:
    """Return the gaps before `origin`. Only the file's own last periods can be incomplete."""
    key = outline.roles["store"] if outline.roles.get("store") in roles.keys else None
    for first in (max(origin - _RECENT, 0), 0):
        stores, sales = _sales_by_store(parts, roles, line, key, range(first, origin))
        ends = gaps_at_end(key, stores, sales, line.frequency, origin == outline.periods)
        is_any_gone = key and len(stores) < outline.series[key].n_unique()
        if not (first and (is_any_gone or np.isnan(sales[:, -1]).any() or ends)):
            break
    absent = np.argmax(~np.isnan(sales[:, ::-1]), axis=1).tolist()
    reading.record[LAST_ROWS] = [
        origin,
        {s: origin - n for s, n in zip(stores, absent, strict=True)},
    ]
    if key and reading.ids.missing == "zero":
        _ask_if_closed(pl.Series(key, stores, pl.String), sales, line.frequency, reading)
    usual = float(np.median(_total(sales)))
    gaps = [*map(Gap, _silences(line, origin, usual)), *ends]
    name_gaps(gaps, outline.dates, reading)
    return gaps


def gaps_at_end(
    key: str | None, stores: Sequence[str], sales: Floats, frequency: Frequency, is_end: bool
) -> list[Gap]:
    """Return the missing last periods of all series, and of each store that lacks more."""
    places = [(None, _total(sales)), *(((key, s), sales[n]) for n, s in enumerate(stores) if key)]
    ends, stop = [(at, _unknown_end(own, frequency, is_end)) for at, own in places], sales.shape[1]
    return [Gap(slice(stop - n, stop), at) for at, n in ends if n > (ends[0][1] if at else 0)]


def _total(sales: Floats) -> Floats:
    """Return the sum of the stores that are still there."""
    return np.asarray(np.nansum(sales[~np.isnan(sales[:, -1])], axis=0))


def name_gaps(gaps: Sequence[Gap], dates: Dates, reading: Reading) -> None:
    spans = [
        f"{g.store[1] if g.store else 'all'}, {dates[g.periods][0]} to {dates[g.periods][-1]}"
        for g in gaps
    ]
    done = "taken as unknown (data.complete=true says that they are real)"
    reading.name("Sales that look missing or incomplete", pl.Series(spans, dtype=pl.String), done)


def _sales_by_store(
    parts: Parts, roles: Assignment, line: Timeline, key: str | None, span: range
) -> tuple[list[str], Floats]:
    """Return the stores, and their units in each period: NaN where they have no row."""
    period = line.frequency.period_of(pl.col(roles.date), line.first) - span.start
    by = (pl.col(key) if key else pl.lit("")).alias("store"), period.alias(_PERIOD)
    inside = period.is_between(0, len(span) - 1)
    table = parts.gathered(lambda rows: rows.group_by(by).agg(units=pl.sum(roles.units)), inside)
    table = table.group_by("store", _PERIOD).agg(pl.sum("units"))
    stores = table["store"].unique().sort()
    sales = np.full((len(stores), len(span)), np.nan)
    sales[stores.search_sorted(table["store"]), table[_PERIOD]] = table["units"]
    return stores.to_list(), sales


def _ask_if_closed(
    stores: pl.Series, sales: Floats, frequency: Frequency, reading: Reading
) -> None:
    """Ask about the stores that sold amply, and then had no row for over a year."""
    is_gone = np.isnan(sales[:, -frequency.year - 1 :]).all(axis=1)
    gone = stores.filter(is_gone & (np.nansum(sales, axis=1) >= _AMPLE_UNITS))
    if len(gone := filters.uncounted(gone, reading.ids)):
        reading.ask(
            f"The {gone.name} {', '.join(map(repr, gone[:5]))} has had no row for over a year. If "
            "it is still open, export its sales too.",
            filters.choice("take it for closed, and selling nothing", gone.name, counted=gone),
            filters.choice("leave it out", gone.name, drop=gone),
        )


def _unknown_end(sales: Floats, frequency: Frequency, may_be_partial: bool) -> int:
    """Return how many of a place's last periods are missing, or else hold too little."""
    rows = np.flatnonzero(~np.isnan(sales))
    if not len(rows) or (absent := len(sales) - 1 - int(rows[-1])) > frequency.year:
        return 0
    sold, cycle = np.nan_to_num(sales[rows[0] :]), 7 if frequency is Frequency.DAILY else 1
    if not (_is_missing(sold, absent, cycle, frequency.year) if absent else may_be_partial):
        return 0
    ends = range(len(sold) - absent, len(sold) - absent - cycle, -1)
    low = [_is_low(sold[:end], cycle, frequency) for end in ends]
    return absent + ([*low, False].index(False) if sum(low) <= _LATE_PERIODS else 0)


def _is_missing(sales: Floats, absent: int, cycle: int, year: int) -> bool:
    """Return whether the absence is neither chance, nor a weekly habit, nor the off-season."""
    before, year_ago = sales[:-absent], sales[:-year][-absent:]
    if len(before) < 2 * cycle or (
        len(year_ago) and np.mean(year_ago > 0) < 0.5 * np.mean(before > 0)
    ):
        return False
    cycles = before[-min(len(before) // cycle, 3) * cycle :].reshape(-1, cycle)
    pause = max((span.stop - span.start for _, span in runs(before[None, -year:] <= 0)), default=0)
    expected = cycles.mean(axis=0) if absent > 2 * pause + 1 else cycles.min(axis=0)
    return bool(np.resize(expected, absent).sum() >= _AMPLE_UNITS)


def _is_low(sales: Floats, cycle: int, frequency: Frequency) -> bool:
    """Return whether the last period is far below its like, and was not so a year ago."""
    now, then = (own[::-cycle][: _COMPARED + 1] for own in (sales, sales[: -frequency.year]))
    if len(now) <= _COMPARED / 2 or (least := now[1:].min()) < _AMPLE_UNITS:
        return False
    if len(then) > 1 and 0 < then[0] < then[1:].min():
        least *= then[0] / then[1:].min()
    like = sales[::-cycle][1 : _FOR_NOISE + 1]
    # Of the logarithms, from their changes, which ignore a trend.
    deviation = np.abs(np.diff(np.log(like[like > 0]))).mean() * np.sqrt(np.pi) / 2
    by_chance = np.median(now[1:]) * np.exp(-_DEVIATIONS * deviation)
    return bool(now[0] < min(_LOW * least - 2 * np.sqrt(least), by_chance))


def _silences(line: Timeline, origin: int, usual_units: float) -> Iterator[slice]:
    """Yield the long spans in which no series has a row, but for those that come back yearly."""
    frequency, year = line.frequency, line.frequency.year
    silent = ~np.isin(np.arange(origin), line.periods_of(line.dates))
    spans = [span for _, span in runs(silent[None])]
    for span in spans:
        length = span.stop - span.start
        others = [other.stop - other.start for other in spans if other != span]
        is_long = length > (_HOLIDAY_DAYS if frequency is Frequency.DAILY else 0)
        is_rare = sum(2 * other >= length for other in others) <= origin / year + 1
        near = np.arange(span.start - 1, span.stop + 1) + np.array([[-year], [year]])
        recurs = any(silent[at[(at >= 0) & (at < origin)]].sum() >= length / 2 for at in near)
        if is_long and is_rare and not recurs and length * usual_units >= _AMPLE_UNITS:
            yield span

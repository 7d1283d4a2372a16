"""Whether the export is whole at its end, on which a forecast leans most."""

from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.questions import Choice
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading

_COMPARED = 6  # earlier periods like the last: the same weekdays, if they are days
_LOW = 0.7  # of the least of those
_AMPLE_UNITS = 30  # that were expected, for a shortfall to be more than chance
_RECENT = 60  # periods
_PERIOD = "__period__"
_COMPLETE = {"complete": True}


def check_the_end(
    parts: Parts, roles: Assignment, outline: Panel, settings: TableSettings, reading: Reading
) -> None:
    """Before the file's end, only a store can be missing: a low period there is a real one."""
    known = np.searchsorted(outline.dates[: outline.periods], _last_day(settings, outline), "right")
    is_cut, store = known < outline.periods, outline.roles.get("store")
    if not known:
        return
    outline = outline.cut(int(known), 0, copy=False)
    by, first = [store] if store in roles.keys else [], max(outline.periods - _RECENT, 0)
    period = outline.frequency.period_of(pl.col(roles.date), outline.first_date) - first
    recent = period.is_between(0, outline.periods - first - 1)

    def by_period(rows: pl.LazyFrame) -> pl.LazyFrame:
        sold = rows.drop_nulls(roles.units)
        return sold.group_by(*by, period.alias(_PERIOD)).agg(pl.sum(roles.units))

    table = parts.where(recent).gathered(by_period)
    stores = table[by[0]].unique().sort() if by else pl.Series([""])
    places = stores.search_sorted(table[by[0]]).to_numpy() if by else np.zeros(len(table), int)
    sales, has_rows = np.zeros((2, len(stores), outline.periods - first))
    np.add.at(sales, (places, table[_PERIOD].to_numpy()), table[roles.units].to_numpy())
    has_rows[places, table[_PERIOD].to_numpy()] = 1
    cycle = 7 if outline.frequency == "daily" else 1
    absent = has_rows[:, ::-1].argmax(axis=1)
    missing = np.array([_is_missing(*store, cycle) for store in zip(sales, absent, strict=True)])
    if missing.any() and settings.missing == "zero":
        starts = outline.dates[outline.periods - absent[missing]].astype(str).tolist()
        reading.record["missing_stores"] = dict(zip(stores.filter(missing), starts, strict=True))
        since = min(starts)
        names = ", ".join(stores.filter(missing).head(5)) + ", ..." * bool(missing.sum() > 5)
        reading.ask(
            f"The {store} {names} has no rows since {since}, while others have. Is data missing? "
            "If so, export it again.",
            Choice("take that for no sales", _COMPLETE),
            Choice("take periods with no row for unknown", {"missing": "unknown"}),
        )
    if not is_cut:
        _check_last_period(sales[~missing].sum(axis=0), cycle, outline, reading)


def _last_day(settings: TableSettings, outline: Panel) -> np.datetime64:
    with suppress(ValueError):  # a wrong one is refused later
        return np.datetime64(date.fromisoformat(str(settings.until)))
    return np.datetime64(outline.last_date)


def _is_missing(sales: Floats, absent: int, cycle: int) -> bool:
    """It sold in every period like those that it lacks, and its gap is a new one."""
    last = len(sales) - absent
    if not 0 < absent <= 4 * cycle or last < 3 * cycle:
        return False
    cycles = sales[last - 3 * cycle : last].reshape(3, cycle)
    return bool(np.resize(cycles.min(axis=0), absent).sum() >= _AMPLE_UNITS)


def _check_last_period(total: Floats, cycle: int, outline: Panel, reading: Reading) -> None:
    earlier = total[::-cycle][1 : _COMPARED + 1]
    if len(earlier) < _COMPARED / 2 or (least := earlier.min()) < _AMPLE_UNITS:
        return
    if total[-1] < _LOW * least - 2 * np.sqrt(least):
        unit, before = outline.frequency.unit, outline.last_date - timedelta(1)
        reading.ask(
            f"The last {unit}, {outline.last_date}, has {total[-1] / np.median(earlier):.0%} of "
            f"the "
            "usual sales, and may be incomplete.",
            Choice("keep it", _COMPLETE),
            Choice("leave it out", {"until": before}),
        )

"""ISO weeks beside calendar years, which disagree in the days around New Year.

So written, 30 December 2024 is week 1 of 2024, and 1 January 2021 is week 53 of 2021.
"""

from collections.abc import Collection
from datetime import date, timedelta

import polars as pl

from m5lgb.reading.questions import Choice
from m5lgb.reading.sheet import Reading
from m5lgb.reading.values import weeks
from m5lgb.reading.values.weeks import Week

_HALF_A_YEAR = 26  # weeks


def mondays(text: pl.Series, values: list[str], reading: Reading) -> pl.Series:
    """The true Monday of each misplaced row, null for the others."""
    written = {value: week for value in values if (week := weeks.numbered(value))}
    moved = pl.repeat(None, len(text), dtype=pl.Date, eager=True)
    for value, week in written.items():
        if (meant := _across_new_year(week)) is None:
            continue
        if (rows := _misplaced(text, value, meant, written)).any():
            monday = date.fromisocalendar(*meant, 1)
            moved = pl.select(pl.when(rows).then(monday).otherwise(moved)).to_series()
            _doubt(text.name, value, monday, reading)
    return moved


def _across_new_year(week: Week) -> Week | None:
    """The other year's week that has this number and some days in this year."""
    year, number = week
    edge = _week_of(date(year, 12, 31) if number == 1 else date(year, 1, 1))
    return edge if edge[0] != year and edge[1] == number else None


def _week_of(day: date) -> Week:
    return day.isocalendar().year, day.isocalendar().week


def _beside(week: Week) -> tuple[Week, Week]:
    monday = date.fromisocalendar(*week, 1)
    return _week_of(monday - timedelta(7)), _week_of(monday + timedelta(7))


def _misplaced(text: pl.Series, value: str, meant: Week, written: dict[str, Week]) -> pl.Series:
    week, present = written[value], set(written.values())
    if _is_stranded(week, present) and not present.isdisjoint(_beside(meant)):
        return text.eq_missing(value)
    # In a longer table the label is right for other rows, and only their order tells which.
    before, after = ([v for v in written if written[v] in (w, meant)] for w in _beside(meant))
    runs = text.rle().struct.field("value")
    rising = runs.shift(1).is_in(before) & runs.shift(-1).is_in(after)
    falling = runs.shift(1).is_in(after) & runs.shift(-1).is_in(before)
    lacking = meant not in present or week[1] == 53
    return ((runs == value) & (rising | falling) & lacking).fill_null(False).gather(text.rle_id())


def _is_stranded(week: Week, present: Collection[Week]) -> bool:
    """No other week lies within half a year of it."""
    places = (52 * (year - week[0]) + number - week[1] for year, number in {*present} - {week})
    return all(abs(place) > _HALF_A_YEAR for place in places)


def _doubt(column: str, value: str, monday: date, reading: Reading) -> None:
    iso = weeks.pattern_of(value)
    if reading.format.dates != (calendar := iso.replace("%G", "%Y")):
        reading.ask(
            f"In the column {column!r}, {value!r} was taken for the week of {monday}: the years "
            "seem to be calendar years, beside ISO weeks.",
            Choice("confirm it", {"format.dates": calendar}),
            Choice("take the years as they are written", {"format.dates": iso}),
        )

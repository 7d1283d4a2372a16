"""Numbered weeks: how they are told from months, and on which day each starts."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.sheet import Reading, plain

WEEK = "week|wk|[ck]?w|woche|semaine|semana|settimana|vecka|uke|uge|viikko|tydzie[nń]|неделя"
Week = tuple[int, int]  # a year, and a number in it
_YEAR = r"(?P<year>(19|20)\d\d)"
_MARK = rf"(?P<mark>{WEEK}|s|v)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}([-/. _]*{_MARK}[-. ]*|[-/. _]+|(?=\d\d$))(?P<week>\d\d?)",
        rf"({_MARK}[-. ]*)?(?P<week>\d\d?)[-/., _]+{_YEAR}",
    )
]
_HALF_A_YEAR = 26  # weeks
_NUMBERINGS = {
    "iso": "read ISO weeks, from Monday",
    "calendar_year": "read ISO weeks beside calendar years, in which 30 December can be week 1",
    "sunday": "read weeks from Sunday, the first of which holds 1 January, as Excel's WEEKNUM does",
}


def names_weeks(header: str) -> bool:
    pattern = rf".*({WEEK.replace('|[ck]?w', '')}).*|(year|jahr)?[ck]?w(no|nr)?|y+ww"
    return bool(re.fullmatch(pattern, plain(header)))


def names_week_ends(header: str) -> bool:
    return bool(re.search(r"end(e|ed|ing)?(date|on|[a-z]{3,6}day)?$|^we$", plain(header)))


def is_week(text: str) -> bool:
    """Whether it can be nothing else."""
    match = _match(text)
    return bool(match and (match["mark"] or 12 < int(match["week"]) <= 53))


def are_weeks(values: Sequence[str], header: str = "", reading: Reading | None = None) -> bool:
    """By a mark as in 2024-W05, by their header, or by numbers that no month has."""
    if not values or not any(map(_match, (values[0], values[len(values) // 2], values[-1]))):
        return False
    matches = list(filter(None, map(_match, values)))
    high = {int(match["week"]) for match in matches} & set(range(13, 54))
    is_told = reading is not None and reading.format.weeks and not reading.is_side
    if is_told or names_weeks(header) or len(high) > 1 or any(m["mark"] for m in matches):
        return True
    if high == {13} and len(matches) > len(values) / 2:
        raise Question(
            f"The numbers in {header!r} run to 13. Periods of four weeks are not forecast: export "
            "those by week.",
            Choice("read them as weeks", {"format.weeks": "iso"}),
        )
    return False


def first_days(text: pl.Series, values: list[str], reading: Reading) -> pl.Series:
    """Return the day on which each row's week starts, or null where it has none."""
    weeks = {v: (int(m["year"]), int(m["week"])) for v in values if (m := _match(v))}
    weeks = {value: week for value, week in weeks.items() if week[1] <= 53}
    moved, pattern = _across_new_year(text, weeks), reading.format.dates or ""
    numbering: str | None = reading.format.weeks
    if "%V" in pattern and not numbering:
        numbering = "iso" if "%G" in pattern else "calendar_year"
    numbering = numbering or _numbering(text.name, weeks, text.filter(moved.is_not_null()), reading)
    starts = {value: _start(week, numbering == "sunday") for value, week in weeks.items()}
    days = text.replace_strict(starts, default=None, return_dtype=pl.Date)
    if numbering == "calendar_year":
        days = moved.fill_null(days)
    if len(lacking := text.filter(days.is_null() & text.is_in(list(weeks)))):
        raise InputError(
            f"{lacking[0]!r} is no {'week from Sunday' if numbering == 'sunday' else 'ISO week'}. "
            "Set data.format.weeks=, or export each week's first date in place of its number."
        )
    return days.alias(text.name)


def marked(text: str) -> str:
    """Return a number such as 202405 as a week, so that it cannot pass for a month."""
    return f"{m['year']} W{m['week']}" if (m := _match(text)) and not m["mark"] else text


def _numbering(column: str, weeks: dict[str, Week], misplaced: pl.Series, reading: Reading) -> str:
    """Ask, unless the weeks are written as ISO's or no numbering moves one by more than a day."""
    starts = {value: (_start(week, False), _start(week, True)) for value, week in weeks.items()}
    apart = [v for v, (iso, us) in starts.items() if not iso or not us or (iso - us).days != 1]
    if len(misplaced):
        problem, order = (
            f"{misplaced[0]!r} seems to lie a year off",
            ["calendar_year", "iso", "sunday"],
        )
    elif all(re.fullmatch(r"\d{4}-?W\d\d", value) for value in weeks):
        return "iso"
    elif apart:
        last = max(apart, key=weeks.__getitem__)
        days = " or ".join(str(day or "no day") for day in starts[last])
        problem, order = f"{last!r} could start on {days}", ["iso", "sunday"]
        order = order if all(iso for iso, _ in starts.values()) else order[::-1]
    else:
        reading.note(
            f"Weeks are taken for ISO weeks, and the last starts on Monday "
            f"{max(starts.values())[0]}. If they start on Sunday, set data.format.weeks=sunday."
        )
        return "iso"
    choices = (Choice(_NUMBERINGS[name], {"format.weeks": name}) for name in order)
    reading.ask(f"In the column {column!r}, the week {problem}.", *choices)
    return order[0]


def _start(week: Week, from_sunday: bool) -> date | None:
    """Return None for a week that the year lacks."""
    year, number = week
    anchor = date(year, 1, 1 if from_sunday else 4)  # a day of the first week
    day = anchor + timedelta(7 * (number - 1) - (anchor.weekday() + from_sunday) % 7)
    return day if number and (from_sunday or day.isocalendar()[:2] == week) else None


def _across_new_year(text: pl.Series, weeks: dict[str, Week]) -> pl.Series:
    """Return the true Monday of rows whose calendar year is not their ISO week's, or null.

    So written, 30 December 2024 is week 1 of 2024, and 1 January 2021 is week 53 of 2021.
    """
    moved, present = pl.repeat(None, len(text), dtype=pl.Date, eager=True), set(weeks.values())
    for value, (year, number) in weeks.items():
        edge = date(year, 12, 31) if number == 1 else date(year, 1, 1)
        if (meant := edge.isocalendar()[:2])[0] == year or meant[1] != number:
            continue
        beside = [(edge + timedelta(days)).isocalendar()[:2] for days in (-7, 7)]
        distances = (52 * (y - year) + n - number for y, n in present - {(year, number)})
        if min(map(abs, distances), default=0) > _HALF_A_YEAR and present & {*beside}:
            rows = text.eq_missing(value)
        else:  # in a longer table the label is right for other rows, and only their order tells
            before, after = ([v for v in weeks if weeks[v] in (w, meant)] for w in beside)
            runs = text.rle().struct.field("value")
            rising = runs.shift(1).is_in(before) & runs.shift(-1).is_in(after)
            falling = runs.shift(1).is_in(after) & runs.shift(-1).is_in(before)
            is_lacking = meant not in present or number == 53
            rows = ((runs == value) & (rising | falling) & is_lacking).gather(text.rle_id())
        monday = edge - timedelta(edge.weekday())
        moved = pl.select(pl.when(rows).then(monday).otherwise(moved)).to_series()
    return moved


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)

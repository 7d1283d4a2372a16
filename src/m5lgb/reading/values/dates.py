"""Dates as people write them, and the question of day against month."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import pairwise

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.sheet import Reading
from m5lgb.reading.values import guesses, times, weeks
from m5lgb.reading.values.month_names import english_month, in_english

# strptime's directives for a date's parts, by their shape: Y has four digits, n has one or two,
# and b is a month's name. Parsers that find the format themselves swap day and month unasked.
_CLEAR = {"Ynn": "Ymd", "Yn": "Ym", "nY": "mY", "nbY": "dmY", "bnY": "mdY", "Ybn": "Ymd"}
_CLEAR |= {"Yb": "Ym", "bY": "mY", "nbn": "dmy", "bnn": "mdy", "bn": "my", "nb": "ym"}
_ORDERS = {
    "day_first": _CLEAR | {"nnY": "dmY", "nnn": "dmy"},
    "month_first": _CLEAR | {"nnY": "mdY", "nnn": "mdy"},
    "year_first": _CLEAR | {"nnY": "dmY", "nnn": "ymd"},
}
_FILLER = re.compile(r"(?i)^'|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_PACKED = re.compile(r"((?:19|2\d)\d\d)(?:[-_ ]?[Mm](\d\d?)|(\d\d)(?:(\d\d)(?:\d{6}|\.0)?)?)")
_TO = re.compile(r"\s+(?:-|to|bis|au|al)\s+|\s*[\u2013\u2014~]\s*|(?<=-\d\d)/(?=\d{4}-)")
_LONGEST_RANGE = 35  # days: a retail month of five weeks
Days = list[date | None]


def looks_like_date(text: str) -> bool:
    """Tell whether it is a date or a week, alone and so in English."""
    if not re.search(r"\d\d", text) or re.fullmatch(r"\d{1,3}([.,]\d{1,3})?", text):
        return False
    return any(_parse(times.without_time(text), order) for order in _ORDERS) or weeks.is_week(text)


def look_like_dates(values: Sequence[str], or_periods: bool = False) -> list[bool]:
    """Tell it of values that share a language. Ranges often stand beside a date, so they count
    only on request."""
    distinct = list(dict.fromkeys(values))
    texts = [_ends(text)[0] if or_periods else text for text in map(times.without_time, distinct)]
    dated = dict(zip(distinct, map(looks_like_date, in_english(texts)), strict=True))
    return [dated[value] for value in values]


def parse_dates(column: pl.Series, reading: Reading) -> pl.Series:
    """Return each value's day in the shop, or null where it is no date."""
    setting = reading.format.dates or ""
    if setting and "%" not in setting and setting not in _ORDERS:
        raise InputError(
            f"data.format.dates must be one of {', '.join(_ORDERS)}, or like %d/%m/%Y."
        )
    if column.dtype == pl.Date:
        return column
    if not isinstance(column.dtype, pl.Datetime):
        column = column.cast(pl.String)
        if "%" in setting or not times.are_unix_times(column):
            text, clocks = times.split(column)
            days = _days(column if re.search("%[HI]", setting) else text, setting, reading)
            return days if clocks is None else times.shop_days(days, clocks, reading)
        column = times.from_unix(column)
    return times.shop_days(column.dt.date(), times.clocks_of(column), reading)


def _days(text: pl.Series, setting: str, reading: Reading) -> pl.Series:
    values = text.drop_nulls().unique().sort().to_list()
    is_free = "%" not in setting or "%V" in setting
    if is_free and weeks.are_weeks(values, "week" if "%V" in setting else text.name, reading):
        return weeks.first_days(text, values, reading).fill_null(
            text.str.to_date("%F", strict=False)
        )
    if "%" in setting:
        days = [_by_pattern(value, setting) for value in values]
    else:
        ranges = list(map(_ends, values))
        english = in_english([end for ends in ranges for end in ends])
        _refuse_damaged(english, text.name)
        parsed = iter(_settle(english, text.name, reading))
        days = [_range_start([next(parsed) for _ in ends]) for ends in ranges]
    return text.replace_strict(values, pl.Series(days, dtype=pl.Date), default=None).cast(pl.Date)


def _ends(text: str) -> list[str]:
    """Return the text, or a range's two ends, each with a month and year that is written once."""
    sides = _TO.split(re.sub(r"^(\d+[/.]\d+[/.]\d*)-(?=\d+[/.])", r"\1 - ", text))
    if len(sides) != 2 or not all(re.search(r"\d", side) for side in sides):
        return [text]
    if not (year := re.search(r"\b\d{4}$", sides[1])) or re.search(r"\d{4}", sides[0]):
        return sides
    name, last_name = ("".join(re.findall(r"[^\W\d_]{3,}", side)[:1]) for side in sides)
    first = f"{sides[0].rstrip('.')} {'' if name else last_name} {year[0]}"
    return [" ".join(first.split()), f"{'' if last_name else name} {sides[1]}".strip()]


def _range_start(ends: Days) -> date | None:
    """Return None for a range that is no period, such as that of a row of totals."""
    first, last = ends[0], ends[-1]
    if first and last and (first.month, last.month) == (12, 1):  # the year may be written once
        first = first.replace(year=last.year - 1)
    return first if first and last and 0 <= (last - first).days < _LONGEST_RANGE else None


def _refuse_damaged(values: list[str], column: str) -> None:
    """Refuse days without a year, and dates that a spreadsheet has half converted."""
    shapes = {value: _parts(value)[0] for value in values}
    # 24-Jan is January 2024 only if, read so, the values are months that follow each other.
    short = {
        v: day for v in values if shapes[v] in ("nb", "bn") and (day := _parse(v, "day_first"))
    }
    pairs = {(day.year % 100, day.month) for day in short.values()}
    if len(months := [12 * n + month for n, month in pairs]) >= max(3, len(values) / 2):
        is_scattered = len(months) < (max(months) - min(months)) / 4 and max(pairs)[0] <= 31
        if is_scattered or ({(30, 1), (1, 2)} <= pairs and (30, 2) not in pairs):
            raise InputError(f"In {column!r}, dates such as {min(short)!r} have no year. Add it.")
    # A spreadsheet that expects the other order swaps days 1 to 12, and leaves later ones as text.
    texts = [value for value in values if shapes[value] in ("nnY", "nnn")]
    if texts and all(max(map(int, _parts(text)[1][:2])) > 12 for text in texts):
        days = [day for v in values if shapes[v] == "Ynn" and (day := _parse(v, "day_first"))]
        if len({day.month for day in days}) > 1 and max(day.day for day in days) <= 12:
            raise InputError(
                f"The column {column!r} mixes date cells ({days[-1]}) with text dates "
                f"({texts[0]}). A spreadsheet has probably swapped the cells' days and months. "
                "Use the file as it was exported, or import its dates in the right order."
            )


def _settle(values: list[str], column: str, reading: Reading) -> Days:
    """Return the reading that makes dates of the most values. A tie is the user's call."""
    orders = [reading.format.dates] if reading.format.dates else _ORDERS
    readings = {order: [_parse(value, order) for value in values] for order in orders}
    fewest = min(days.count(None) for days in readings.values())
    spans = {o: _gaps(days) for o, days in readings.items() if days.count(None) == fewest}
    # Taking days for years scatters the dates over years more. The most even reading comes first.
    likely = [o for o in spans if sum(spans[o]) <= min(map(sum, spans.values())) + 2 * 365]
    likely.sort(key=lambda order: max(spans[order]) / min(spans[order]))
    for value, *days in zip(values, *(readings[order] for order in likely), strict=True):
        if len(set(days)) > 1:
            means = {day or "no date": likely[days.index(day)] for day in days}
            raise Question(
                f"In the column {column!r}, {value!r} could be {' or '.join(map(str, means))}, "
                "and no other value settles it.",
                *(Choice(f"read it as {day}", {"format.dates": o}) for day, o in means.items()),
            )
    if any(days != readings[likely[0]] for days in readings.values()):
        guesses.record(reading, "dates", likely[0])
    return readings[likely[0]]


def _gaps(days: Days) -> list[int]:
    return [(b - a).days for a, b in pairwise(sorted(set(filter(None, days))))] or [1]


def _parts(text: str) -> tuple[str, list[str]]:
    """Return a date's shape, and its parts with the month as a number."""
    text = _FILLER.sub("", text.strip())
    packed = _PACKED.fullmatch(text)
    parts = (
        [*filter(None, packed.groups())]
        if packed
        else re.findall(r"\d+|[^-/.,\s\d年月日년월일]+", text)
    )
    shapes = ({1: "n", 2: "n", 4: "Y"}.get(len(p), "?") if p.isdigit() else "b" for p in parts)
    numbers = [part if part.isdigit() else str(english_month(part)) for part in parts]
    return "?" if text.startswith("-") else "".join(shapes), numbers


def _parse(text: str, order: str) -> date | None:
    with suppress(ValueError, KeyError):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return date.fromisoformat(text)
        if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):  # Excel's day numbers, 1954 to 2119
            return date(1899, 12, 30) + timedelta(int(float(text)))
        shape, parts = _parts(text)
        return datetime.strptime(" ".join(parts), "%" + " %".join(_ORDERS[order][shape])).date()
    return None


def _by_pattern(value: str, pattern: str) -> date | None:
    """Return a week's first day for a week. ISO dates always pass, as future.csv has them."""
    if re.search("%[VWU]", pattern) and not re.search("%[uwaA]", pattern):
        value, pattern = f"{value} {0 if '%U' in pattern else 1}", f"{pattern} %w"
    for text, form in ((value, pattern), (value[:10], "%Y-%m-%d")):
        with suppress(ValueError):
            return datetime.strptime(text, form).date()
    return None

"""Dates as people write them. A time of day and its zone are dropped: the written day counts."""

import re
from calendar import monthrange
from contextlib import suppress
from datetime import date, datetime, timedelta

import polars as pl

from m5lgb.data.tables.sheet import Reading
from m5lgb.errors import InputError

_ORDERS = ("day_first", "month_first", "year_first")
_TIME = re.compile(r"(,?\s+|T)\d{1,2}:\d\d.*$|T\d{4,6}Z?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_MONTHS = "january february march april may june july august september october november december"


def looks_like_date(text: str) -> bool:
    return any(_parse(text, order) for order in _ORDERS)


def parse_dates(column: pl.Series, reading: Reading) -> pl.Series:
    """Null where a value is no date."""
    if isinstance(column.dtype, pl.Date | pl.Datetime):
        return column.dt.date()
    text, setting = column.cast(pl.String), reading.format.dates
    if setting and "%" not in setting and setting not in _ORDERS:
        raise InputError(f"data.format.dates={setting} must be one of {_ORDERS}, or like %d/%m/%Y.")
    pattern = setting if setting and "%" in setting else None
    if pattern is None or not re.search("%[HI]", pattern):
        text = text.str.replace(_TIME.pattern, "")
    values = text.drop_nulls().unique().sort().to_list()
    if pattern or _are_weeks(values):
        dates = [_by_pattern(value, pattern or "%G%V") for value in values]
    else:
        dates = _settle(values, (setting,) if setting else _ORDERS, column.name)
    return text.replace_strict(values, pl.Series(dates, dtype=pl.Date), default=None).cast(pl.Date)


def _are_weeks(values: list[str]) -> bool:
    """YYYYWW, as told from YYYYMM by numbers above 12."""
    packed = all(re.fullmatch(r"(19|20)\d\d[0-5]\d", value) for value in values)
    return packed and len({value[4:] for value in values if value[4:] > "12"}) > 1


def _by_pattern(value: str, pattern: str) -> date | None:
    """A week stands for its Monday. ISO dates always pass, as a run's future.csv has them."""
    if re.search("%[VWU]", pattern) and not re.search("%[uwaA]", pattern):
        value, pattern = f"{value} 1", f"{pattern} %u"
    with suppress(ValueError):
        return datetime.strptime(value, pattern).date()
    with suppress(ValueError):
        return datetime.strptime(value[:10], "%Y-%m-%d").date()
    return None


def _settle(values: list[str], orders: tuple[str, ...], column: str) -> list[date | None]:
    """The reading that makes dates of the most values. A tie between two is the user's call."""
    readings = [[_parse(value, order) for value in values] for order in orders]
    fewest = min(dates.count(None) for dates in readings)
    readings = [dates for dates in readings if dates.count(None) == fewest]
    # Taking days for years scatters the dates over decades.
    shortest = min(map(_years, readings))
    best, *rest = (dates for dates in readings if _years(dates) <= shortest + 1)
    for other in rest:
        for value, one, another in zip(values, best, other, strict=True):
            if one != another:
                raise InputError(
                    f"In the column {column!r}, {value!r} could be {one or 'no date'} or "
                    f"{another or 'no date'}, and no other value settles it. Set "
                    "data.format.dates=day_first, month_first or year_first."
                )
    return best


def _years(dates: list[date | None]) -> int:
    years = [day.year for day in dates if day] or [0]
    return max(years) - min(years)


def _parse(text: str, order: str) -> date | None:
    text = _WEEKDAY.sub("", _TIME.sub("", text.strip().lstrip("'")))
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):  # Excel's day numbers, 1954 to 2119
            return date(1899, 12, 30) + timedelta(int(float(text)))
        if packed := re.fullmatch(r"((?:19|2\d)\d\d)(\d\d)(?:(\d\d)(?:\d{6}|\.0)?)?", text):
            return date(int(packed[1]), int(packed[2]), int(packed[3] or 1))
        if re.fullmatch(r"\d{4}-?W\d\d", text):
            return datetime.strptime(text.replace("-", "") + "1", "%GW%V%u").date()
        if re.fullmatch(r"[A-Za-z\d]+([-/., ]+[A-Za-z\d]+){1,2}\.?|\d{1,2}[A-Za-z]{3}\d{4}", text):
            return _from_parts(
                re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text.lower())), order
            )
    return None


def _from_parts(parts: list[str], order: str) -> date | None:
    numbers, words = [p for p in parts if p.isdigit()], [p for p in parts if not p.isdigit()]
    if words:
        months = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(words[0])]
        if len(words) > 1 or len(words[0]) < 3 or not months or not numbers:
            return None
        day, year = (
            numbers[::-1] if len(numbers[0]) == 4 and len(numbers) == 2 else ["1", *numbers][-2:]
        )
        return _date(year, str(months[0]), day)
    if len(numbers) == 2:
        month, year = sorted(numbers, key=len)
        return _date(year, month, "1") if len(year) == 4 else None
    if len(numbers[0]) == 4 or (order == "year_first" and len(numbers[2]) == 2):
        return _date(*numbers)
    day, month = numbers[1::-1] if order == "month_first" else numbers[:2]
    return _date(numbers[2], month, day)


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) == 2:
        year = ("19" if year >= "70" else "20") + year
    valid = len(year) == 4 and 1 <= int(month) <= 12
    if valid and 1 <= int(day) <= monthrange(int(year), int(month))[1]:
        return date(int(year), int(month), int(day))
    return None

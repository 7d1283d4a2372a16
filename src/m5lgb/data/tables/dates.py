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
    text = column.cast(pl.String)
    values = text.drop_nulls().str.replace(_TIME.pattern, "").unique().sort().to_list()
    setting = reading.format.dates
    if setting and "%" in setting:
        parsed = text.str.to_datetime(setting, strict=False) if "%H" in setting else None
        return text.str.to_date(setting, strict=False) if parsed is None else parsed.dt.date()
    if setting not in (None, *_ORDERS):
        raise InputError(f"data.format.dates={setting} must be one of {_ORDERS}, or like %d/%m/%Y.")
    dates = _settle(values, (setting,) if setting else _ORDERS, column.name)
    days = text.str.replace(_TIME.pattern, "")
    return days.replace_strict(values, pl.Series(dates, dtype=pl.Date), default=None).cast(pl.Date)


def _settle(values: list[str], orders: tuple[str, ...], column: str) -> list[date | None]:
    """The reading that makes dates of the most values. A tie between two is the user's call."""
    readings = {order: [_parse(value, order) for value in values] for order in orders}
    if any("-" not in value for value in values) and len(orders) > 1:
        del readings["year_first"]  # nobody writes 24/01/31
    best, *rest = sorted(readings.values(), key=lambda dates: dates.count(None))
    for other in (dates for dates in rest if dates.count(None) == best.count(None)):
        for value, one, another in zip(values, best, other, strict=True):
            if one != another:
                raise InputError(
                    f"In the column {column!r}, {value!r} could be {one or 'no date'} or "
                    f"{another or 'no date'}, and no other value settles it. Set "
                    "data.format.dates=day_first, month_first or year_first."
                )
    return best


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

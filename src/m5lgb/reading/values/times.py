"""Times of day and their zones, which decide on which of the shop's days a sale falls."""

import re

import numpy as np
import polars as pl

from m5lgb.reading.questions import Choice
from m5lgb.reading.sheet import Reading

# From a time to the end of the text, but for the year that ctime puts there.
_TIME = r"(?:,?\s+(?:(?:at|um|à|a las|às|om|kl\.?|@)\s+)?|T)\d\d?:\d\d.*?"
_TIME += r"(\s(?:19|20)\d\d)?(?:\s[-+]\d{4})?$|T\d{4,6}Z?$"
_CLOCK = (
    r"(?i)(?:\b|T)(?<hour>\d\d?):?(?<minute>\d\d)[:.,\d]*\s*(?<half>[ap]\.?m\.?)?\s*(?<zone>[a-z]*)"
)
_OFFSET = r"(?:[:.]\d+|[MmCT]|\s\d{4})\s?(?<sign>[-+])(?<hours>\d\d?):?(?<minutes>\d\d)?(?:$|\s|\[)"
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "JST": 9, "EST": -5, "EDT": -4}
_ZONES |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}  # hours from UTC
_SAME_DAY = (10 * 60, 12 * 60)  # minutes in UTC, at which Hawaii and New Zealand share a date
_QUIETEST_HOUR, _EARLIEST_OPENING = 2, 6  # the middle of a shop's night, and its end
# From 2001 to 2033, in seconds or finer. Dates that are packed with an hour have ten digits too.
_UNIX = r"^1\d{9}(\d{3}){0,3}(\.\d+)?$"
_PACKED = r"^(19\d\d|\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])([0-5]\d)?$"


def without_time(text: str) -> str:
    return re.sub(_TIME, r"\1", text) if ":" in text or "T" in text else text


def are_unix_times(text: pl.Series) -> bool:
    if not (sample := text.head(200).drop_nulls()).str.contains(_UNIX).sum() > len(sample) / 2:
        return False
    return not text.filter(text.str.contains(_UNIX)).str.contains(_PACKED).all()


def from_unix(text: pl.Series) -> pl.Series:
    seconds = text.str.head(10).cast(pl.Int64, strict=False).set(~text.str.contains(_UNIX), None)
    return pl.from_epoch(seconds).dt.replace_time_zone("UTC")


def clocks_of(stamps: pl.Series) -> pl.DataFrame:
    """Return each `minute` of the day, and its zone's `offset` from UTC in minutes, or null."""
    minute, offset = stamps.dt.hour().cast(int) * 60 + stamps.dt.minute(), None
    if getattr(stamps.dtype, "time_zone", None):
        offset = (stamps.dt.base_utc_offset() + stamps.dt.dst_offset()).dt.total_minutes()
    return pl.select(minute=minute, offset=pl.lit(offset, pl.Int64))


def split(text: pl.Series) -> tuple[pl.Series, pl.DataFrame | None]:
    """Return the text without times of day and, if any has a zone, their clocks as above."""
    if not text.str.contains(r":|\dT\d").any():
        return text, None
    days = text.str.replace(_TIME, "${1}")
    if not text.str.contains(r"(:\d\d|T\d{4})[.\d\s]*([AaPp][Mm]\s*)?([-+]\d|Z|[A-Z]{3})").any():
        return days, None
    time = text.str.extract(r"((?:\d\d?:\d\d|T\d{4}).*)")
    parts = pl.DataFrame([time.str.extract_groups(p).alias(p) for p in (_CLOCK, _OFFSET)])
    hour, minute, hours, minutes = (
        pl.col(n).cast(int) for n in ("hour", "minute", "hours", "minutes")
    )
    half = pl.col("half").str.head(1).str.to_lowercase().replace_strict({"a": 0, "p": 12})
    offset = (hours * 60 + minutes.fill_null(0)) * pl.when(sign="-").then(-1).otherwise(1)
    return days, parts.unnest(parts.columns).select(
        minute=pl.coalesce(hour % 12 + half, hour) * 60 + minute,
        offset=offset.fill_null(pl.col("zone").replace_strict(_ZONES, default=None) * 60),
    )


def shop_days(days: pl.Series, clocks: pl.DataFrame, reading: Reading) -> pl.Series:
    """Return the days in the shop's zone, given the days as they are written.

    Times that are all midnight are only dates. Where no zone is given, an offset is the shop's
    own; but UTC is where systems keep any shop's times, so it is asked about.
    """
    zoned = clocks.filter(days.is_not_null()).drop_nulls()
    if not (zoned["minute"] > 0).any():
        return days
    zone = reading.format.timezone
    if (
        not zone
        and not (zoned["offset"] != 0).any()
        and not zoned["minute"].is_between(*_SAME_DAY).all()
    ):
        zone = _likely_zone(zoned["minute"])
        choices = (
            Choice(f"count days in {z}", {"timezone": z}) for z in dict.fromkeys([zone, "UTC"])
        )
        reading.ask(
            f"The times in {days.name!r} are in UTC, and may fall on another day in the shop. "
            "Its own zone, such as America/Chicago, also follows summer time.",
            *choices,
        )
    if not zone:
        return days
    utc = pl.lit(days).cast(pl.Datetime) + pl.duration(minutes=pl.col("minute") - pl.col("offset"))
    local = utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.date()
    return clocks.select(local.fill_null(days).alias(days.name)).to_series()


def _likely_zone(minutes: pl.Series) -> str:
    """Return UTC if the times lie in its daytime, or else a zone in which they would."""
    hours = np.unique(minutes.to_numpy() // 60)
    if hours[0] >= _EARLIEST_OPENING:
        return "UTC"
    gaps = np.diff(hours, append=hours[0] + 24)
    night = hours[gaps.argmax()] + (gaps.max() + 1) // 2
    return f"Etc/GMT{(night - _QUIETEST_HOUR + 12) % 24 - 12:+}"  # these names reverse the sign

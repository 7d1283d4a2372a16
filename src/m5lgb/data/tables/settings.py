"""What a user can say about their files, when the files do not make it plain."""

from pathlib import Path
from typing import Literal

from m5lgb.data.frequency import Frequency
from m5lgb.settings import Settings


class Columns(Settings):
    """Each is a header, or a position counted from 1. None means: find it by its header."""

    date: str | None = None
    units: str | None = None
    keys: tuple[str, ...] | None = None
    price: str | None = None
    known: tuple[str, ...] | None = None
    in_stock: str | None = None
    closed: str | None = None
    attributes: tuple[str, ...] | None = None
    past: tuple[str, ...] | None = None  # known only up to the origin, such as footfall


class Format(Settings):
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    dates: str | None = None  # day_first, month_first, year_first, or a strftime pattern
    header: bool | None = None
    sheet: str | None = None
    skip_broken: bool = False


class TableSettings(Settings):
    columns: Columns = Columns()
    format: Format = Format()
    missing: Literal["zero", "unknown"] = "zero"  # what a date with no row means
    empty: Literal["unknown", "zero"] = "unknown"  # and an empty cell, or a dash
    frequency: Frequency | None = None
    roles: dict[str, str] = {}
    levels: tuple[tuple[str, ...], ...] | None = None
    attributes: tuple[Path, ...] = ()
    new_items: bool = True  # forecast what the other tables list but the sales do not
    events: Path | None = None
    country: str | None = None
    future: Path | None = None

"""What a user can say about their files, when the files do not make it plain."""

from datetime import date
from typing import Literal, Self
from zoneinfo import available_timezones

from pydantic import model_validator

from m5lgb.data.frequency import Frequency
from m5lgb.locations import Location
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
    weeks: Literal["iso", "calendar_year", "sunday"] | None = None  # how weeks are numbered
    header: bool | None = None
    names: tuple[str, ...] | None = None  # of the columns, for a file with no header
    sales: Literal["positive", "negative", "amount"] = "positive"
    sheet: str | None = None
    subfolders: bool = False  # read those beside a folder's tables too
    skip_folders: tuple[str, ...] = ()  # subfolders to leave out
    skip_broken: bool = False
    broken_lines: tuple[str, ...] = ()  # fingerprints of those that were seen, and are skipped
    unused: tuple[str, ...] = ()  # columns of plans, events and the like that are of no use
    blank_end: Literal["onward", "one_day"] | None = None  # of a price among dated spans
    planned_prices: bool | None = None  # whether prices seen only with sales were set ahead
    texts: dict[str, tuple[str, ...]] = {}  # of each known column of text, the baseline first
    layout: Literal["long", "dates_across", "series_across"] | None = None
    overlap: Literal["once", "sum"] | None = None  # rows that several files of a folder have
    fill: Literal["none", "labels", "orders", "groups"] | None = None  # why cells are left blank
    totals: Literal["none", "named", "sums"] | None = None  # which sums of series are totals
    repeats: Literal["sum"] | None = None  # rows of one series and date, whatever explains them
    copies: Literal["once", "sum"] | None = None  # rows that are there twice
    joined: Literal["once", "sum"] | None = None  # a receipt's lines that a join may have repeated
    prices: Literal["unit", "line"] | None = None  # each is of one unit, or of the whole line
    tables: Literal["first", "all"] | None = None  # of several in one file, one under the other
    _timezone: str | None = None  # `data.timezone`, which goes wherever the format does

    @property
    def timezone(self) -> str | None:
        return self._timezone

    def in_zone(self, timezone: str | None) -> Self:
        copy = self.model_copy()
        copy._timezone = timezone
        return copy

    def replace(self, **changes: object) -> Self:
        return super().replace(**changes).in_zone(self.timezone)

    def for_side_tables(self) -> "Format":
        """They are small and often made by hand, so the sales' quirks are not forced on them."""
        return self.replace(header=None, separator=None, names=None, fill=None, tables=None)


class TableSettings(Settings):
    columns: Columns = Columns()
    format: Format = Format()
    keep: dict[str, tuple[str, ...]] = {}  # only the rows with these values in these columns
    drop: dict[str, tuple[str, ...]] = {}
    counted: dict[str, tuple[str, ...]] = {}  # values that were asked about, and are sales
    respelt: dict[str, tuple[str, ...]] = {}  # ids, as `Apple->apple`, that stand for another
    missing: Literal["zero", "unknown"] = "zero"  # what a date with no row means
    empty: Literal["unknown", "zero"] | None = None  # and an empty cell, or a dash
    frequency: Frequency | None = None
    timezone: str | None = None  # the shop's, for timestamps that carry another
    roles: dict[str, str] = {}
    levels: tuple[tuple[str, ...], ...] | None = None
    attributes: tuple[Location, ...] = ()
    new_items: bool = True  # forecast what the other tables list but the sales do not
    events: Location | None = None
    country: str | None = None
    future: Location | None = None
    headers: tuple[str, ...] | None = None  # of the table that a mapping was made for
    until: date | str | None = None
    complete: bool = False  # the export is whole at its end, however little that holds

    @model_validator(mode="after")
    def _format_knows_the_zone(self) -> Self:
        if self.timezone and self.timezone not in available_timezones() - {"localtime", "Factory"}:
            raise ValueError(
                f"data.timezone={self.timezone} is no zone. Write it as Europe/Berlin."
            )
        vars(self)["format"] = self.format.in_zone(self.timezone)
        return self

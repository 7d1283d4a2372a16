"""Events from the user's table, and from a country's public holidays and retail days."""

import re
from collections import Counter
from dataclasses import replace

import holidays
import polars as pl

from m5lgb.data.panel import EVENT_SCHEMA, Panel
from m5lgb.errors import InputError, unknown
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.events import event_table as event_table
from m5lgb.reading.side.retail_days import RAMADAN, RETAIL_DAY, retail_days

_ESTIMATED = r" \(estimated\)|, estimated(?=\))"


def with_events(panel: Panel, events: pl.DataFrame) -> Panel:
    merged = pl.concat([panel.events, events.sort("date", "name", "kind")])
    merged = merged.unique(["date", "name"], keep="first", maintain_order=True)
    return replace(panel, events=merged.sort("date", maintain_order=True))


def without_retail_days(panel: Panel) -> Panel:
    """Return the panel with only public holidays and the user's own events."""
    kept = panel.events.filter(pl.col("kind") != RETAIL_DAY)
    return panel if kept.height == panel.events.height else replace(panel, events=kept)


def country_events(panel: Panel, code: str, reading: Reading | None = None) -> pl.DataFrame:
    """`code` is a country such as DE, or with its subdivision, DE-BY."""
    country, _, subdivision = code.partition("-")
    years = range(panel.first_date.year - 1, panel.last_date.year + 4)
    days = _public_holidays(country.upper(), subdivision, years)
    if reading and not subdivision:
        _note_subdivisions(days, panel.last_date.year, reading)
    # A date that is not yet confirmed is marked so, but it is the same event.
    named = ((day, re.sub(_ESTIMATED, "", name)) for day in days for name in days.get_list(day))
    rows = [(day, name, "National") for day, name in named]
    # A stored run keeps the dates that it was trained with.
    stored = panel.events.filter(pl.col("name") != RAMADAN, kind=RETAIL_DAY)
    settled = set(stored.select(pl.col("date").dt.year(), "name").rows())
    retail = retail_days(days.country, days, years)
    rows += [(day, name, RETAIL_DAY) for day, name in retail if (day.year, name) not in settled]
    return pl.DataFrame(rows, EVENT_SCHEMA, orient="row")


def _public_holidays(country: str, subdivision: str, years: range) -> holidays.HolidayBase:
    try:
        whole = holidays.country_holidays(country)
    except NotImplementedError:
        raise InputError(
            f"data.country={country} is not known. Give an ISO code such as US, GB or DE-BY."
        ) from None
    spellings = {
        name.casefold(): name for name in (*whole.subdivisions_aliases, *whole.subdivisions)
    }
    if subdivision and subdivision.casefold() not in spellings:
        raise unknown(f"subdivision in data.country={country}-", subdivision, whole.subdivisions)
    spelt = spellings.get(subdivision.casefold())
    return holidays.country_holidays(country, spelt, years, language="en_US")


def _note_subdivisions(whole: holidays.HolidayBase, year: int, reading: Reading) -> None:
    regions = [
        holidays.country_holidays(whole.country, name, year, language="en_US")
        for name in whole.subdivisions
    ]
    more = Counter(name for days in regions for day, name in days.items() if day not in whole)
    if more:
        examples = " and ".join(name for name, _ in more.most_common(2))
        reading.note(
            f"Subdivisions of {whole.country} have more holidays, such as {examples}. For those, "
            f"add one of {', '.join(whole.subdivisions)}, as in "
            f"data.country={whole.country}-{whole.subdivisions[0]}."
        )

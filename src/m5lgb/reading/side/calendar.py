"""Events from the user's table, and from a country's public holidays and retail days."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import date
from functools import cache

import holidays
import polars as pl

from m5lgb.data.panel import EVENT_SCHEMA, Panel
from m5lgb.errors import InputError, unknown
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.retail_days import RAMADAN, RETAIL_DAY, retail_days

_ESTIMATED = r" \(estimated\)|, estimated(?=\))"
PUBLIC_HOLIDAY, REGIONAL_HOLIDAY = "National", "Holiday in most regions"  # kinds of event
WORKED = "Worked weekend day"  # a name and a kind: such a day makes up for a bridge to a holiday
# A country alone has the holidays that a clear majority of its subdivisions keep, as GB has
# England's. The model learns what each day does, so one that a shop does not keep costs little.
_MOST_REGIONS = 0.6
_USUAL_YEAR = 2024  # shows which countries have such days; only theirs are sought in every year
Event = tuple[date, str]


def with_events(panel: Panel, events: pl.DataFrame) -> Panel:
    merged = pl.concat([panel.events, events.sort("date", "name", "kind")])
    merged = merged.unique(["date", "name"], keep="first", maintain_order=True)
    return replace(panel, events=merged.sort("date", maintain_order=True))


def without_events(panel: Panel, kind: str) -> Panel:
    """Return the panel with no events of that kind."""
    kept = panel.events.filter(pl.col("kind") != kind)
    return panel if kept.height == panel.events.height else replace(panel, events=kept)


def country_events(panel: Panel, code: str, reading: Reading | None = None) -> pl.DataFrame:
    """`code` is a country such as DE, or with its subdivision, DE-BY."""
    country, _, subdivision = code.partition("-")
    years = range(panel.first_date.year - 1, panel.last_date.year + 4)
    days = _public_holidays(country.upper(), subdivision, years)
    # A date that is not yet confirmed is marked so, but it is the same event.
    named = ((day, re.sub(_ESTIMATED, "", name)) for day in days for name in days.get_list(day))
    rows = [(day, name, PUBLIC_HOLIDAY) for day, name in named]
    rows += [(day, WORKED, WORKED) for day in sorted(days.weekend_workdays) if day.year in years]
    # A stored run keeps the dates that it was trained with.
    stored = panel.events.filter(pl.col("name") != RAMADAN, kind=RETAIL_DAY)
    settled = set(stored.select(pl.col("date").dt.year(), "name").rows())
    retail = list(retail_days(days.country, days, years))
    rows += [(day, name, RETAIL_DAY) for day, name in retail if (day.year, name) not in settled]
    if not subdivision:
        common, others = _regional_holidays(days.country, (_USUAL_YEAR,))
        regional = _regional_holidays(days.country, tuple(years))[0] if common else []
        rows += [(*event, REGIONAL_HOLIDAY) for event in regional if event not in retail]
        if reading and (common or others):
            reading.note(_note_on_regions(days, common, others))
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


@cache
def _regional_holidays(country: str, years: tuple[int, ...]) -> tuple[list[Event], list[Event]]:
    """Return the days that most subdivisions add to the country's, and those that fewer add."""
    whole = holidays.country_holidays(country, years=years)
    names: dict[date, Counter[str]] = defaultdict(Counter)
    for region in whole.subdivisions:
        own = holidays.country_holidays(country, region, years, language="en_US")
        for day in sorted(own.keys() - whole.keys()):
            names[day][re.sub(_ESTIMATED, "", own.get_list(day)[0])] += 1
    ranked = sorted(names, key=lambda day: -names[day].total())
    events = [(day, names[day].most_common(1)[0][0]) for day in ranked]
    count = sum(one.total() >= _MOST_REGIONS * len(whole.subdivisions) for one in names.values())
    return events[:count], events[count:]


def _note_on_regions(whole: holidays.HolidayBase, common: list[Event], others: list[Event]) -> str:
    taken, left = (" and ".join(name for _, name in days[:2]) for days in (common, others))
    return (
        (f"Holidays that most of {whole.country} keeps are used, such as {taken}. " * bool(taken))
        + (f"Some subdivisions have more holidays, such as {left}. " * bool(left))
        + f"For a subdivision's own, add one of {', '.join(whole.subdivisions)}, as in "
        f"data.country={whole.country}-{whole.subdivisions[0]}."
    )

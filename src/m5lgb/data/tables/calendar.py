"""Events from the user's table, and from a country's public holidays and retail days."""

from dataclasses import replace

import holidays
import polars as pl

from m5lgb.data.panel import EVENT_SCHEMA, Panel
from m5lgb.data.tables import columns
from m5lgb.data.tables.reader import with_dates
from m5lgb.data.tables.retail_days import RETAIL_DAY, retail_days
from m5lgb.data.tables.sheet import FILE, Reading, headers, plain
from m5lgb.errors import InputError


def with_events(panel: Panel, events: pl.DataFrame) -> Panel:
    merged = pl.concat([panel.events, events.sort("date", "name", "kind")])
    merged = merged.unique(["date", "name"], keep="first", maintain_order=True)
    return replace(panel, events=merged.sort("date", maintain_order=True))


def without_retail_days(panel: Panel) -> Panel:
    """As `data.country` was read in format 1."""
    kept = panel.events.filter(pl.col("kind") != RETAIL_DAY)
    return panel if kept.height == panel.events.height else replace(panel, events=kept)


def event_table(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A date, a name and, if there is one, a kind."""
    date = columns.date_column(table, None)
    rest = [name for name in headers(table) if name != date]
    kinds = [name for name in rest if plain(name).endswith(("kind", "type", "category"))]
    names = [name for name in rest if plain(name).endswith(("name", "event", "holiday"))]
    names = names or [name for name in rest if name not in kinds]
    if date is None or len(names) != 1:
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. As data.events it needs `date` "
            "and `name`, and may have `kind`."
        )
    kind = pl.col(kinds[0]).cast(pl.String) if kinds else pl.lit(None, pl.String)
    events = with_dates(table, date, reading).select(
        date=date, name=pl.col(names[0]).cast(pl.String), kind=kind.fill_null("Event")
    )
    reading.count("Events with no name, passed over", events["name"].null_count())
    return events.drop_nulls("name")


def country_events(panel: Panel, code: str) -> pl.DataFrame:
    """`code` is a country such as DE, or with its subdivision, DE-BY."""
    country, _, subdivision = code.upper().partition("-")
    years = range(panel.first_date.year - 1, panel.last_date.year + 4)
    try:
        days = holidays.country_holidays(country, subdivision or None, years, language="en_US")
    except NotImplementedError:
        raise InputError(
            f"data.country={code} is not known. Give an ISO code such as US, GB or DE-BY."
        ) from None
    rows = [(day, name, "National") for day in days for name in days.get_list(day)]
    rows += [(day, name, RETAIL_DAY) for day, name in retail_days(days.country, days, years)]
    return pl.DataFrame(rows, EVENT_SCHEMA, orient="row")

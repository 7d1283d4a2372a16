"""The columns of a positions table: their headers, their values, and what each may hold."""

import re
from collections.abc import Callable
from datetime import timedelta

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.terms import CHEAPEST, EVERY_DAY
from m5lgb.reading.grid.series import as_text
from m5lgb.reading.sheet import FILE, Reading, headers, plain, where
from m5lgb.reading.side import cells
from m5lgb.reading.side.table import by_meaning
from m5lgb.reading.values.dates import parse_dates
from m5lgb.reading.values.numbers import is_blank, parse_numbers, parse_shares

STOCK = ("on_hand", "on_order", "reserved")
DATES = ("due", "expiry_date")
SUPPLIER_MINIMUMS = ("supplier_minimum", "supplier_minimum_value")
_PERIODS = ("lead_time", "review_period", "shelf_life")
_COSTS = ("holding_cost", "lost_sale_cost", "waste_cost")
_AMOUNTS = ("pack_size", "minimum_order", "max_stock", "unit_value", *SUPPLIER_MINIMUMS)
TERMS = ("service_level", "order_days", *_PERIODS, *_AMOUNTS, *_COSTS, "supplier")
TYPES = pl.Schema(dict.fromkeys((*STOCK, *DATES, *TERMS), pl.Float64) | {"supplier": pl.String})
DUE_HEADERS = ("due_date", "delivery_date", "arrival_date", "arrives", "eta")

_SPELLINGS = {name: [f"stock_{name}"] for name in (*STOCK, *TERMS, "expiry_date")} | {
    "minimum_order": ["min_order", "moq"],
    "due": list(DUE_HEADERS),
}
# Looser headers, in the order in which they are tried where no column has the name itself.
_SYNONYMS = {
    "on_hand": [
        *("qty_on_hand", "quantity_on_hand", "on_hand_qty", "on_hand_quantity", "units_on_hand"),
        *("soh", "stock", "current_stock", "stock_level", "stock_qty", "inventory"),
        *("in_stock", "qty_in_stock", "quantity_in_stock", "units_in_stock", "stock_quantity"),
    ],
    "on_order": ["qty_on_order", "quantity_on_order", "on_order_qty", "units_on_order"],
    "reserved": ["qty_reserved", "reserved_qty", "reserved_quantity"],
    "expiry_date": ["expiry", "expires", "expiration_date", "use_by", "best_before"],
    "supplier": ["supplier_name", "vendor", "vendor_name", "supplier_id", "vendor_id"],
    "max_stock": ["maximum_stock"],
}
_UNIT = r"(?i)[\s_(\[]+(?:in[\s_])?(day|week|month|unit|pc|piece|each)s?[)\]]?$"  # ends a header
_RULES = {
    "pack_size": (pl.col("pack_size") > 0, "a pack size must be above zero"),
    **{
        name: ((pl.col(name) >= 1) & (pl.col(name) % 1 == 0), f"{name} must be 1, 2, 3... periods")
        for name in _PERIODS
    },
    **{
        name: (pl.col(name) >= 0, f"{name} cannot be negative")
        for name in ("reserved", *_AMOUNTS[1:], *_COSTS)
    },
}
_LONG_OVERDUE_DAYS = 28  # an order that is later than this was more likely never closed
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def meanings(table: pl.DataFrame, keys: list[str]) -> dict[str, str]:
    """Return each header that is understood, with the name of its column."""
    given = [header for header in headers(table) if header not in keys]
    names = by_meaning(table.drop(keys), _SPELLINGS)
    bare = {header: plain(re.sub(_UNIT, "", header)) for header in given if header not in names}
    for name, spellings in _SPELLINGS.items():
        for word in map(plain, (name, *spellings, *_SYNONYMS.get(name, ()))):
            alike = [h for h in bare if word == plain(h) or (word == bare[h] and _suits(h, name))]
            if alike and name not in (*names.values(), *keys):
                names[alike[0]] = name
    return {header: names[header] for header in given if header in names}


def _unit(header: str) -> str | None:
    return unit[1].lower() if (unit := re.search(_UNIT, header)) else None


def _suits(header: str, name: str) -> bool:
    """Return whether a header's unit suits its column. Stock in days is no quantity."""
    return (_unit(header) in ("day", "week", "month")) == (name in _PERIODS)


def _in_periods(table: pl.DataFrame, header: str, panel: Panel) -> pl.Series:
    unit, period = _unit(header), panel.frequency.unit
    if unit in (None, period):
        return table[header]
    days = {"day": 1, "week": 7}
    if unit in days and period in days:
        periods = table[header] * days[unit] / days[period]
        if (periods % 1 == 0).all():
            return periods
    raise InputError(
        f"{table[FILE][0]} has {header!r}, but the sales are {panel.frequency}. Give it in whole "
        f"{period}s, and say so in the header."
    )


def _require_openings(table: pl.DataFrame, header: str, panel: Panel) -> None:
    """Refuse a lead time in weeks where the shop closes every week, since openings count."""
    if _unit(header) != "week" or panel.frequency != "daily" or panel.closed is None:
        return
    closed = panel.closed.dense(panel.periods) > 0
    if (closed[:, 7:] & closed[:, :-7]).any():
        raise InputError(
            f"{table[FILE][0]} has {header!r}, but a lead time counts the days that are open, and "
            "the sales mark days as closed every week. Give it in open days, as lead_time."
        )


def _with_percent_signs(column: pl.Series) -> pl.Series:
    """Return a column in per cent with its signs: 25 is 25%, while 0.25 is a share already."""
    if "%" not in column.name:
        return column
    return column.cast(pl.String).str.replace(r"^([1-9][\d.,]*)$", "${1}%")


def parsed(
    table: pl.DataFrame, names: dict[str, str], panel: Panel, reading: Reading
) -> pl.DataFrame:
    """Return the columns under their names, as numbers. Dates become periods ahead, from 0."""

    def given(*wanted: str) -> list[str]:
        return [header for header, name in names.items() if name in wanted]

    cells.refuse_percentages(table, given(*STOCK, *_PERIODS, *_AMOUNTS), "Write a plain number.")
    table = cells.emptied(table, given("supplier"), cells.ERROR)
    table = parse_numbers(table, given(*STOCK, *_PERIODS, *_AMOUNTS), reading)
    for header in given("lead_time"):
        _require_openings(table, header, panel)
    table = table.with_columns(_in_periods(table, header, panel) for header in given(*_PERIODS))
    table = table.with_columns(_with_percent_signs(table[header]) for header in given(*_COSTS))
    table = parse_shares(table, given(*_COSTS), reading).rename(names)
    for name, (valid, rule) in _RULES.items():
        if name in names.values() and (bad := table.filter(~valid)).height:
            raise InputError(f"{where(bad)}: {rule}. Correct it.")
    readers: dict[str, Callable[[], pl.Series]] = {
        "service_level": lambda: _service_levels(table, reading),
        "order_days": lambda: _order_days(table, panel, reading),
        "supplier": lambda: as_text(table["supplier"]).replace("", None),
        "due": lambda: periods_until_due(table, panel, reading),
        "expiry_date": lambda: _periods_until_expired(table, panel, reading),
    }
    return table.with_columns(**{n: read() for n, read in readers.items() if n in names.values()})


def periods_until_due(table: pl.DataFrame, panel: Panel, reading: Reading) -> pl.Series:
    """Return the periods ahead, from 0. An order that is a little late is taken to arrive next."""
    table = table.with_columns(due=_dates(table, "due", reading))
    is_open = (pl.col(name) > 0 for name in ("on_order", "quantity") if name in table.columns)
    steps = _periods_ahead(
        table.select(pl.when(pl.any_horizontal(False, *is_open)).then("due")).to_series(), panel
    )
    if (late := table.filter(steps < -panel.frequency.periods(_LONG_OVERDUE_DAYS))).height:
        raise InputError(
            f"{where(late)}: an order was due on {late['due'][0]}, and the sales reach "
            f"{panel.last_date}. Orders so long overdue: {late.height:,}. If one has come or will "
            "not, remove it. If it is still expected, give its new date."
        )
    reading.count("Orders that were due already, taken to arrive next", (steps < 0).sum())
    return steps.clip(0)


def _periods_until_expired(table: pl.DataFrame, panel: Panel, reading: Reading) -> pl.Series:
    """Return the periods in which a batch sells: its last day, or most of a week or month."""
    grace = timedelta(1 + int(panel.frequency.days // 2))
    dates = _dates(table, "expiry_date", reading).to_frame().select(pl.first() + grace).to_series()
    steps = _periods_ahead(dates, panel)
    reading.count("Batches that have expired, not counted on", (steps <= 0).sum())
    return steps


def _periods_ahead(dates: pl.Series, panel: Panel) -> pl.Series:
    return pl.select(panel.period_of(pl.lit(dates)) - panel.periods).to_series()


def _dates(table: pl.DataFrame, name: str, reading: Reading) -> pl.Series:
    given = table.select(pl.when(~is_blank(table[name])).then(name)).to_series()
    if not given.count():
        return pl.Series(name, [None] * table.height, pl.Date)
    dates = parse_dates(given, reading)
    if (bad := table.filter(dates.is_null() & given.is_not_null())).height:
        raise InputError(f"{where(bad)}: {bad[name][0]!r} is no date. Correct it.")
    return dates


def _service_levels(table: pl.DataFrame, reading: Reading) -> pl.Series:
    """Return service levels as shares: 0.95, 95% and 95 are the same."""
    text = pl.col("service_level").cast(pl.String)
    cheapest = (text.str.to_lowercase() == "cheapest").fill_null(False)
    numbers = table.with_columns(service_level=pl.when(~cheapest).then(text))
    levels = parse_shares(numbers, ["service_level"], reading)["service_level"]
    levels = levels.zip_with((levels < 50).fill_null(True), levels / 100)
    if (bad := table.filter((levels <= 0) | (levels >= 1))).height:
        raise InputError(
            f"{where(bad)}: a service level must lie between 0 and 1, as in 0.95 or 95%, or be "
            f"cheapest; got {bad['service_level'][0]}. Correct it."
        )
    return table.select(pl.when(cheapest).then(CHEAPEST).otherwise(levels)).to_series()


def _order_days(table: pl.DataFrame, panel: Panel, reading: Reading) -> pl.Series:
    text = table["order_days"].cast(pl.String)
    days = {value: _weekday_bits(value) for value in text.filter(~is_blank(text)).unique()}
    if (bad := table.filter(text.is_in([v for v, bits in days.items() if not bits]))).height:
        raise InputError(
            f"{where(bad)}: {bad['order_days'][0]!r} names no order days. Write weekdays in "
            "English, as in Mon Thu or Mon-Fri. For every so many periods, use review_period."
        )
    if panel.frequency != "daily" and days:
        reading.note(f"order_days are not used, since the sales are {panel.frequency}.")
        days = {}
    return pl.Series([days.get(value) for value in text], dtype=pl.Int64)


def _weekday_bits(text: str) -> int:
    """Return a bit for each weekday that is named, from Monday up, or 0 if a word is no weekday."""
    text = re.sub(r"\s*(-|\u2013|\bto\b)\s*", "-", text.lower())
    if text in ("daily", "all", "any"):
        return EVERY_DAY
    bits = 0
    for span in re.findall(r"[\w-]+", re.sub(r"\band\b", " ", text)):
        ends = [_weekday(word) for word in span.split("-")]
        if min(ends) < 0:
            return 0
        if len(ends) == 2:  # three or more, as in Mon-Wed-Fri, are a list
            ends = [(ends[0] + n) % 7 for n in range((ends[1] - ends[0]) % 7 + 1)]
        bits |= sum(1 << day for day in set(ends))
    return bits


def _weekday(word: str) -> int:
    named = (n for n, name in enumerate(_WEEKDAYS) if len(word) > 1 and f"{name}s".startswith(word))
    return next(named, -1)

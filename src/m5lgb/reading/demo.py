"""A small synthetic chain in M5's layout: the default data."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.reading import m5

FIRST_DAY = date(2011, 1, 29)
STORES = ("CA_1", "CA_2", "TX_1", "WI_1")
DEPARTMENTS = ("FOODS_1", "FOODS_2", "HOUSEHOLD_1")
SNAP_DAYS = {"CA": range(1, 11), "TX": range(1, 16, 2), "WI": range(2, 16, 3)}
# Month and day: name, type and the effect on sales.
EVENTS = {
    (2, 14): ("ValentinesDay", "Cultural", 0.85),
    (5, 5): ("Cinco De Mayo", "Cultural", 1.25),
    (7, 4): ("IndependenceDay", "National", 0.7),
    (10, 31): ("Halloween", "Cultural", 0.8),
    (12, 25): ("Christmas", "National", 0.0),
}
WEEKDAY_EFFECT = np.array([0.95, 0.85, 0.85, 0.87, 1.0, 1.25, 1.23])
NOTICE = "SYNTHETIC demo data: no real shop sold any of this. Set data.path= to use your own."


def demo(items: int = 24, days: int = 1941, seed: int = 0) -> Panel:
    return as_synthetic(m5.assemble(*demo_tables(items, days, seed)))


def as_synthetic(panel: Panel) -> Panel:
    return replace(panel, source=replace(panel.source, synthetic=True, notes=(NOTICE,)))


def demo_tables(
    items: int = 24, days: int = 1941, seed: int = 0
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Sales, calendar and prices, with the columns of Kaggle's files."""
    rng = np.random.default_rng(seed)
    series, calendar = _series(items), _calendar(days + 28)
    week = np.arange(calendar.height) // 7
    discount = _discounts(rng, series.height, week[-1] + 1)
    usual_price = np.tile(rng.lognormal(1.2, 0.6, items), len(STORES))
    prices = np.round(usual_price[:, None] * discount, 2)
    rate = _base_rate(rng, items, calendar.height) * _calendar_effect(series, calendar)
    rate *= np.nan_to_num(discount[:, week] ** -2.0) * _in_stock(rng, *rate.shape)
    units = rng.poisson(rate * rng.gamma(8, 1 / 8, rate.shape))[:, :days]
    sales = series.hstack(
        pl.DataFrame(units, [f"d_{day + 1}" for day in range(days)], orient="row")
    )
    return sales, calendar, _price_table(series, prices)


def _series(items: int) -> pl.DataFrame:
    departments = [DEPARTMENTS[item % len(DEPARTMENTS)] for item in range(items)]
    rows = [
        (f"SYNTHETIC_{department}_{item:03}", department, department[:-2], store, store[:2])
        for store in STORES
        for item, department in enumerate(departments, 1)
    ]
    series = pl.DataFrame(rows, list(m5.ROLES.values()), orient="row")
    return series.select(pl.format("{}_{}_evaluation", *m5.KEYS).alias("id"), pl.all())


def _calendar(days: int) -> pl.DataFrame:
    dates = [FIRST_DAY + timedelta(day) for day in range(days)]
    events = [EVENTS.get((day.month, day.day), (None, None)) for day in dates]
    columns = {
        "date": dates,
        "wm_yr_wk": 11101 + np.arange(days) // 7,
        "d": [f"d_{day + 1}" for day in range(days)],
        "event_name_1": pl.Series([event[0] for event in events], dtype=pl.String),
        "event_type_1": pl.Series([event[1] for event in events], dtype=pl.String),
        "event_name_2": pl.Series([None] * days, dtype=pl.String),
        "event_type_2": pl.Series([None] * days, dtype=pl.String),
    }
    snap = {f"snap_{s}": [int(d.day in on) for d in dates] for s, on in SNAP_DAYS.items()}
    return pl.DataFrame(columns | snap)


def _discounts(rng: np.random.Generator, count: int, weeks: int) -> Floats:
    """Each week's share of the usual price: cuts now and then, and NaN before a late launch."""
    share = np.where(rng.random((count, weeks)) < 0.05, rng.uniform(0.7, 0.9, (count, weeks)), 1)
    launch = np.where(rng.random(count) < 0.3, rng.integers(0, weeks * 4 // 5, count), 0)
    return np.where(np.arange(weeks) >= launch[:, None], share, np.nan)


def _base_rate(rng: np.random.Generator, items: int, days: int) -> Floats:
    """From a sale a fortnight to dozens a day, drifting slowly."""
    popularity = np.outer(rng.lognormal(0, 0.3, len(STORES)), rng.lognormal(0.2, 1.3, items))
    drift = rng.normal(0, 0.008, (popularity.size, days)).cumsum(axis=1)
    return np.asarray(popularity.reshape(-1, 1) * np.exp(drift))


def _calendar_effect(series: pl.DataFrame, calendar: pl.DataFrame) -> Floats:
    dates = calendar["date"]
    events = np.array([EVENTS.get((day.month, day.day), ("", "", 1.0))[2] for day in dates])
    yearly = 1 + 0.1 * np.sin(dates.dt.ordinal_day().to_numpy() * 2 * np.pi / 365)
    snap = np.stack([calendar[f"snap_{state}"].to_numpy() for state in series["state_id"]])
    food = (series["cat_id"] == "FOODS").to_numpy()[:, None]
    weekly = WEEKDAY_EFFECT[dates.dt.weekday().to_numpy() - 1]
    return np.asarray(weekly * events * yearly * (1 + 0.25 * snap * food))


def _in_stock(rng: np.random.Generator, count: int, days: int) -> Floats:
    stocked = np.ones((count, days))
    for row, start in zip(*np.nonzero(rng.random((count, days)) < 0.002), strict=True):
        stocked[row, start : start + rng.integers(3, 25)] = 0
    return stocked


def _price_table(series: pl.DataFrame, prices: Floats) -> pl.DataFrame:
    rows, weeks = np.nonzero(~np.isnan(prices))
    keys = series[rows].select("store_id", "item_id")
    return keys.with_columns(wm_yr_wk=11101 + weeks, sell_price=prices[rows, weeks])

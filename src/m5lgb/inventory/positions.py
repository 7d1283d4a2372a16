"""What is on the shelves and under way, and each series' own terms."""

from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.data.tables import columns, series
from m5lgb.data.tables.dates import parse_dates
from m5lgb.data.tables.numbers import parse_numbers
from m5lgb.data.tables.settings import Format
from m5lgb.data.tables.sheet import FILE, Reading, headers, where
from m5lgb.data.tables.side import SideTable, by_meaning, read_side
from m5lgb.errors import InputError

STOCK = ("on_hand", "on_order")
COSTS = ("unit_value", "holding_cost", "lost_sale_cost", "waste_cost")
TERMS = ("pack_size", "minimum_order", "lead_time", "shelf_life", *COSTS)
_DUE = ("due_date", "delivery_date", "arrival_date", "arrives", "eta")
_SPELLINGS = {name: [f"stock_{name}"] for name in (*STOCK, *TERMS)} | {
    "minimum_order": ["min_order", "moq"],
    "due": list(_DUE),
}
_RULES = {
    "pack_size": (pl.col("pack_size") > 0, "a pack size must be above zero"),
    **{
        name: ((pl.col(name) >= 1) & (pl.col(name) % 1 == 0), f"{name} must be 1, 2, 3... periods")
        for name in ("lead_time", "shelf_life")
    },
    **{
        name: (pl.col(name) >= 0, f"{name} cannot be negative")
        for name in ("minimum_order", *COSTS)
    },
}


def read_positions(
    path: Path | pl.DataFrame, panel: Panel, format: Format
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """Keys with any of the stock, the terms and `due`; and notes on what was found."""
    reading = Reading(format.for_side_tables())
    table = read_side(path, "positions", panel, reading)
    names = by_meaning(table, _SPELLINGS)
    keys = [key for key in panel.keys if key in table.columns]
    if not names or not keys or (len(keys) < len(panel.keys) and set(names.values()) & set(STOCK)):
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. It needs {list(panel.keys)} and "
            f"any of {[*STOCK, *TERMS]}. A table without stock may be by item or by store."
        )
    unused = [name for name in headers(table) if name not in (*keys, *names)]
    absent = [name for name in STOCK if name not in names.values()]
    parts = {"used": list(names), "not used": unused, "not given, so none": absent}
    said = (f"{label}: {', '.join(own)}" for label, own in parts.items() if own)
    reading.note(f"Position columns {'; '.join(said)}")
    table = parse_numbers(table, [n for n in names if names[n] != "due"], reading).rename(names)
    _check(table, keys)
    _match(table, keys, panel, reading, "Position")
    reading.count("Series with no position row", panel.series.join(table, keys, "anti").height)
    if "on_hand" in table.columns:
        reading.count("Negative stock on hand, taken as none", (table["on_hand"] < 0).sum())
    if "due" in table.columns:
        table = table.with_columns(due=_steps(table, "due", panel, reading))
    return table.select(*keys, *names.values()), reading.summary()


def read_deliveries(
    source: SideTable, panel: Panel, format: Format
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """Orders under way: the keys, `due` in periods ahead from 0, and `quantity`."""
    reading = Reading(format.for_side_tables())
    table = read_side(source, "deliveries", panel, reading)
    names = by_meaning(
        table, {"due": ["date", *_DUE], "quantity": ["on_order", "order", "units", "qty"]}
    )
    if units := "quantity" not in names.values() and columns.find(table, panel.source.units_column):
        names[units] = "quantity"
    if len(names) < 2 or not set(panel.keys) <= set(table.columns):
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. Orders under way need "
            f"{list(panel.keys)}, a date and a quantity."
        )
    table, quantity = parse_numbers(table.rename(names), ["quantity"], reading), pl.col("quantity")
    reading.count("Deliveries with no quantity, ignored", table["quantity"].null_count())
    table = table.filter(quantity != 0)
    if (bad := table.filter((quantity < 0) | pl.col("due").is_null())).height:
        raise InputError(
            f"{where(bad)}: an order needs a date and a positive quantity. Correct it."
        )
    _match(table, list(panel.keys), panel, reading, "Delivery")
    table = table.with_columns(due=_steps(table, "due", panel, reading))
    return table.select(*panel.keys, "due", "quantity"), reading.summary()


def _check(table: pl.DataFrame, keys: list[str]) -> None:
    if (repeated := table.filter(table.select(keys).is_duplicated())).height:
        raise InputError(
            f"{where(repeated)} has the same keys as another row. Keep one; several orders under "
            "way go in a table of their own, as deliveries=."
        )
    for name, (valid, rule) in _RULES.items():
        if name in table.columns and (bad := table.filter(~valid)).height:
            raise InputError(f"{where(bad)}: {rule}. Correct it.")


def _match(table: pl.DataFrame, keys: list[str], panel: Panel, reading: Reading, what: str) -> None:
    strangers = table.join(panel.series, keys, "anti", maintain_order="left")
    if 0 < strangers.height == table.height:
        raise InputError(
            f"No row of {table[FILE][0]} matches a series of the run. Check its {keys}."
        )
    reading.name(f"{what} rows of other series", series.labels(strangers, keys), "ignored")


def _steps(table: pl.DataFrame, name: str, panel: Panel, reading: Reading) -> pl.Series:
    if not table[name].count():
        return table[name].cast(pl.Int64, strict=False)
    dates = parse_dates(table[name], reading)
    if (bad := table.filter(dates.is_null() & table[name].is_not_null())).height:
        raise InputError(f"{where(bad)}: {bad[name][0]!r} is no date. Correct it.")
    steps = pl.select(panel.period_of(pl.lit(dates)) - panel.periods).to_series()
    reading.count("Orders that were due already, taken to arrive next", (steps < 0).sum())
    return steps.clip(0)


def schedule(table: pl.DataFrame, dated: pl.DataFrame, lead_time: Ints, periods: int) -> Floats:
    """[periods, series]: the stock on hand, and then each order under way as it arrives.

    `table` has a row for each series, and `dated` the `row`, `due` and `quantity` of some orders.
    One with no date comes in equal parts before a new order could.
    """
    before = np.maximum(lead_time - 1, 1)
    undated = table["on_order"].to_numpy() * table["due"].is_null().to_numpy()
    supply = (np.arange(periods)[:, None] < before) * undated / before
    supply[0] += table["on_hand"].to_numpy()
    own = table.with_row_index("row").select("row", "due", quantity="on_order").drop_nulls()
    orders = pl.concat([own, dated], how="vertical_relaxed").filter(pl.col("due") < periods)
    row, due, quantity = (column.to_numpy() for column in orders)
    np.add.at(supply, (due, row), quantity)
    return np.asarray(supply)

"""What to order now."""

from pathlib import Path

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.tables import files, layouts, series
from m5lgb.data.tables.numbers import parse_numbers
from m5lgb.data.tables.settings import Format
from m5lgb.data.tables.sheet import Reading, headers, plain, where
from m5lgb.errors import InputError
from m5lgb.inventory.levels import Demand

_POSITION = ("on_hand", "on_order", "pack_size")


def read_positions(
    path: Path, panel: Panel, format: Format
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """Keys with any of `on_hand`, `on_order` and `pack_size`; and notes on what was found."""
    reading = Reading(format.for_side_tables())
    table = series.with_keys(
        layouts.stack(files.read_tables(path, reading)), panel.keys, panel.series
    )
    meant = {plain(prefix + name): name for name in _POSITION for prefix in ("", "stock_")}
    names = {header: meant[plain(header)] for header in headers(table) if plain(header) in meant}
    keys = [key for key in panel.keys if key in table.columns]
    if (
        not names
        or not keys
        or (len(keys) < len(panel.keys) and set(names.values()) != {"pack_size"})
    ):
        raise InputError(
            f"{path} has the columns {headers(table)}. It needs {list(panel.keys)} and any of "
            f"{list(_POSITION)}. Pack sizes alone may be by item."
        )
    if len(set(names.values())) < len(names):
        raise InputError(f"{path} has two columns for one thing among {list(names)}. Keep one.")
    unused = [name for name in headers(table) if name not in (*keys, *names)]
    absent = [name for name in _POSITION if name not in names.values()]
    parts = {"used": list(names), "not used": unused, "not given, so none": absent}
    said = (f"{label}: {', '.join(own)}" for label, own in parts.items() if own)
    reading.note(f"Position columns {'; '.join(said)}")
    table = parse_numbers(table, list(names), reading).rename(names)
    if (repeated := table.filter(table.select(keys).is_duplicated())).height:
        raise InputError(f"{where(repeated)} has the same keys as another row. Keep one.")
    if "pack_size" in table.columns and (empty := table.filter(pl.col("pack_size") <= 0)).height:
        raise InputError(f"{where(empty)}: a pack size must be above zero. Correct it.")
    strangers = table.join(panel.series, keys, "anti", maintain_order="left")
    if strangers.height == table.height:
        raise InputError(f"No row of {path} matches a series of the run. Check its {keys}.")
    reading.name("Position rows of other series", series.labels(strangers, keys), "ignored")
    reading.count("Series with no position row", panel.series.join(table, keys, "anti").height)
    if "on_hand" in table.columns:
        reading.count("Negative stock on hand, taken as none", (table["on_hand"] < 0).sum())
    return table.select(*keys, *names.values()), reading.summary()


def orders(
    demand: Demand, service: float, positions: pl.DataFrame | None, pack_size: float | None
) -> pl.DataFrame:
    """Each series' order-up-to level, and the whole packs that bring its position up to it."""
    panel, level = demand.history, demand.order_up_to(service, orders=1)[:, 0]
    table = panel.series.select(panel.keys).with_columns(order_up_to=level.astype(float).round(4))
    if positions is not None:
        keys = [key for key in panel.keys if key in positions.columns]
        table = table.join(positions, keys, "left", maintain_order="left")
    defaults = dict(zip(_POSITION, (0.0, 0.0, pack_size), strict=True))
    table = table.with_columns(
        pl.coalesce(f"^{name}$", pl.lit(value, pl.Float64)).clip(0).alias(name)
        for name, value in defaults.items()
    )
    need = (pl.col("order_up_to") - pl.col("on_hand") - pl.col("on_order")).clip(0)
    packs = (need / pl.col("pack_size")).round(6).ceil() * pl.col("pack_size")
    order = pl.coalesce(packs, need).round(4).alias("order")
    return table.select(
        *panel.keys, pl.lit(service).alias("service_level"), "order_up_to", *_POSITION, order
    )

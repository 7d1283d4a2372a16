"""A run's orders from its forecast, and their simulation on its folds."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data import copies
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.storage import digest, write_json
from m5lgb.data.window import Window
from m5lgb.inventory import orders
from m5lgb.inventory.assumptions import require_assumptions
from m5lgb.inventory.leftovers import with_leftovers
from m5lgb.inventory.performance import summarise, tally
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.purchase import Purchase
from m5lgb.inventory.record import StockRecord, take_stock, terms_of
from m5lgb.inventory.trial import Ordering
from m5lgb.inventory.worklist import supplier_orders, worklist
from m5lgb.reading.grid.series import labels
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.table import SideTable
from m5lgb.runs.exports import XLSX_ROWS, write_csv, write_workbook
from m5lgb.runs.folder import BATCHES, ORDERS, POSITIONS, TERMS, Run
from m5lgb.runs.parts import parts_of
from m5lgb.runs.plan.decisions import SeriesKeys
from m5lgb.steps.forecast import Forecast

log = logging.getLogger(__name__)

_TABLES = (ORDERS, POSITIONS, BATCHES, TERMS)


@dataclass(frozen=True, eq=False)
class Orders:
    table: pl.DataFrame
    positions: Positions
    summary: dict[str, Any]  # the content of stock.json


def orders_of(
    run: Run, settings: Ordering, stock: StockRecord, typed: Mapping[SeriesKeys, float]
) -> Orders:
    """Return the orders for a run's forecast. Those that a buyer has `typed` stand."""
    outline, positions = run.outline, stock.positions_for(run.outline)
    by_row = typed_by_row(typed, outline)
    set_by_buyer = positions.with_typed(by_row)

    def purchases() -> Iterator[Purchase]:
        for shard, span in parts_of(run):
            shard_positions = set_by_buyer.take(np.arange(len(outline))[span])
            forecast = shard.forecast()
            stocked = with_leftovers(shard_positions, shard.panel, forecast)
            yield orders.purchase_of(shard.panel, forecast, settings, stocked)

    # Shards are read again when they are needed, and a single panel is kept.
    each = purchases if run.sharded else list(purchases()).copy
    table = _orders(outline, each, settings, positions)
    if by_row:
        log.info("Orders that a buyer has set stand: %d.", len(by_row))
        table = orders.with_typed(table, by_row)
    for row, problem in orders.typed_order_problems(table, settings, positions, by_row).items():
        log.warning(
            "The typed order of %s no longer fits: %s It stands until you change it in m5lgb view.",
            labels(outline.series[row], outline.keys)[0],
            problem,
        )
    # The simulation depends on neither the overrides nor the typed orders.
    basis, before = digest(settings.plain(), stock.to_tree()), run.document("stock.json") or {}
    is_known = before.get("simulated_with") == basis
    summary = {
        "synthetic": outline.source.synthetic,
        "settings": settings.plain(),
        "units_ordered": table["order"].sum(),
        "value_ordered": table["order_value"].sum(),
        "simulation": before["simulation"] if is_known else _simulation(settings, run, positions),
        "simulated_with": basis,
    }
    return Orders(table, positions, summary)


def typed_by_row(typed: Mapping[SeriesKeys, float], outline: Panel) -> dict[int, float]:
    """Return the typed orders of a forecast's series, by their rows."""
    if not typed:
        return {}
    rows = rows_among(pl.DataFrame(map(dict, typed)), outline.series, outline.keys).tolist()
    return {row: order for row, order in zip(rows, typed.values(), strict=True) if row >= 0}


def store_orders(run: Run, made: Orders | None) -> None:
    """Write the tables of a run's orders and its stock.json. With no orders, remove them."""
    if made is None:
        for path in [run.path / "stock.json", *(run.path / "tables" / name for name in _TABLES)]:
            copies.remove(path)
        return
    positions = made.positions
    tables = made.table, positions.given, positions.batches, terms_of(positions, run.outline)
    for name, table in zip(_TABLES, tables, strict=True):
        run.save_table(table, name)
    write_json(made.summary, run.path / "stock.json")


def write_order_files(run: Run) -> None:
    """Write orders.csv and orders.xlsx, if the run has orders."""
    table, given = run.table(ORDERS), run.table(POSITIONS)
    if table is not None and given is not None:
        write_csv(table, run.path / "orders.csv", run.outline)
        _write_workbook(table, run, given["unit_value"].is_not_null())


def order_table(
    history: Panel,
    forecast: Forecast,
    settings: Ordering,
    form: Format,
    positions: SideTable | None,
    deliveries: SideTable | None,
) -> pl.DataFrame:
    stock = take_stock(history, form, positions, deliveries).positions_for(history)
    require_assumptions(settings, stock, history)
    stocked = with_leftovers(stock, history, forecast)
    purchase = orders.purchase_of(history, forecast, settings, stocked)
    return _orders(history, lambda: [purchase], settings, stock)


def _orders(
    outline: Panel,
    purchases: Callable[[], Iterable[Purchase]],
    settings: Ordering,
    positions: Positions,
) -> pl.DataFrame:
    table = orders.order_table(outline, purchases, settings, positions)
    reasons = {
        orders.UNKNOWN_STOCK: "No order is given, since the stock is not known (give it in "
        "positions=, or take such shelves for empty with on_hand=0)",
        orders.BEYOND_HORIZON: "No order is given, since it must cover more than the "
        f"{outline.horizon} {outline.frequency.unit}s forecast (train with a longer horizon=)",
        "supplier_minimum": "Nothing is ordered, since the supplier's minimum does not fit or "
        "does not pay",
    }
    reading, unordered = Reading(Format()), table.filter(pl.col("order").fill_null(0) == 0)
    for limit, reason in reasons.items():
        series = labels(unordered.filter(limited_by=limit), outline.keys)
        reading.name(f"{reason}, for these series", series)
    for line in reading.summary():
        log.warning("%s", line)
    return table


def _write_workbook(table: pl.DataFrame, run: Run, priced: pl.Series) -> None:
    sheets = [("Worklist", worklist(table, run.outline))]
    sheets += supplier_orders(table, run.outline, priced)
    if (rows := sum(sheet.height for _, sheet in sheets)) > XLSX_ROWS:
        log.info("No orders.xlsx: %s rows are over its limit. Use orders.csv.", rows)
        copies.remove(run.path / "orders.xlsx")
        return
    if run.outline.source.synthetic:
        sheets = [(name, sheet.with_columns(synthetic=True)) for name, sheet in sheets]
    write_workbook(sheets, run.path / "orders.xlsx")


def _simulation(job: Ordering, run: Run, positions: Positions) -> list[dict[str, Any]]:
    """Return the simulation on the folds of the model's own run, whose series may be others."""
    trained, keys = run.backtested or run, list(run.outline.keys)
    targets = list(dict.fromkeys([*job.service_levels, job.service_level]))
    tallies = []
    for shard, _ in parts_of(trained) if trained.origins else ():
        terms = positions.terms_for(
            shard.panel.series.select(keys), run.outline.series.select(keys)
        )
        share = len(shard.panel) / len(trained.outline)
        for origin in trained.origins:
            window = Window(shard.panel, origin, inner=True)
            tallies.append(tally(window, shard.forecast(origin), job, terms, targets, share))
    if not (played := [table for table in tallies if table is not None]):
        log.info(
            "Orders were not tested on past sales: that needs backtests with a horizon= of "
            "about the lead time and two review periods, or more."
        )
        return []
    if job.holding_cost is None and not positions.given["holding_cost"].count():
        log.info("The simulated costs take holding_cost for 1% a year. 0.25 is more common.")
    return summarise(pl.concat(played))

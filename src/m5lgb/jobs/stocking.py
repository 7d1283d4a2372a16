"""Stock decisions from a run: the simulation on its folds, and orders from its forecast."""

import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data import copies
from m5lgb.data.panel import Panel
from m5lgb.data.storage import write_json
from m5lgb.data.window import Window
from m5lgb.errors import BusyError
from m5lgb.inventory import orders
from m5lgb.inventory.leftovers import with_leftovers
from m5lgb.inventory.performance import summarise, tally
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.purchase import Purchase
from m5lgb.inventory.trial import Ordering
from m5lgb.inventory.worklist import supplier_orders, worklist
from m5lgb.jobs.remembering import format_of
from m5lgb.locations import Location
from m5lgb.models.forecast import Forecast
from m5lgb.reading.grid.series import labels
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.table import SideTable
from m5lgb.reporting.run_page import write_report
from m5lgb.runs import journal
from m5lgb.runs.exports import XLSX_ROWS, write_csv, write_workbook
from m5lgb.runs.folder import BATCHES, BUYERS_ORDERS, KEPT_TERMS, ORDERS, POSITIONS, TERMS, Run
from m5lgb.runs.parts import parts_of
from m5lgb.runs.tracking import Tracker, TrackingSettings
from m5lgb.runs.writing import locked

log = logging.getLogger(__name__)

FILES = ("orders.csv", "orders.xlsx", "stock.json")


class StockJob(Ordering):
    run: str
    positions: Location | None = None
    deliveries: Location | None = None
    keep_terms: bool = True  # of the runs before, where the positions lack them
    tracking: TrackingSettings = TrackingSettings()


def stock(job: StockJob, run: Run, **tables: pl.DataFrame) -> dict[str, Any]:
    """Write the orders and stock.json, and give the latter's content.

    `tables` may hold `positions` and `deliveries` as frames.
    """
    stock, deliveries = (
        tables.get(name, getattr(job, name)) for name in ("positions", "deliveries")
    )
    kept = run.table(KEPT_TERMS) if job.keep_terms else None
    positions = _positions(run.outline, job, format_of(run), stock, deliveries, kept)
    return _recorded(job, run, positions, _simulation(job, run, positions))


def reorder(source: Run, run: Run, buyers: pl.DataFrame, tracking: TrackingSettings) -> None:
    """Orders for another forecast of the same day. `buyers` has the keys and a buyer's `order`."""
    if (stock := stock_of(source)) is not None:
        simulation = (source.document("stock.json") or {})["simulation"]
        run.save_table(buyers, BUYERS_ORDERS)
        _recorded(stock[0].replace(run=str(run.path), tracking=tracking), run, stock[1], simulation)


def stock_of(run: Run) -> tuple[StockJob, Positions] | None:
    """Return what its orders were made from, or None if the run does not hold that."""
    given, batches, made = run.table(POSITIONS), run.table(BATCHES), run.document("stock.json")
    if given is None or batches is None or made is None:
        return None
    return StockJob.parse(made["settings"] | {"run": str(run.path)}), Positions(given, batches)


def _recorded(
    job: StockJob, run: Run, positions: Positions, simulation: list[dict[str, Any]]
) -> dict[str, Any]:
    with locked(run.path):
        journal.write_in(run.path)
        result = _write_orders(job, run, positions) | {"simulation": simulation}
        run.save_table(positions.given, POSITIONS)
        run.save_table(positions.batches, BATCHES)
        run.save_table(positions.terms(run.outline), TERMS)
        write_json(result, run.path / "stock.json")
        write_report(run)
    Tracker(job.tracking).refresh(run, *FILES, "report.html")
    return result


def _write_orders(job: StockJob, run: Run, positions: Positions) -> dict[str, Any]:
    outline = run.outline

    def purchases() -> Iterator[Purchase]:
        for shard, span in parts_of(run):
            shard_positions = positions.take(np.arange(len(outline))[span])
            forecast = shard.forecast()
            stocked = with_leftovers(shard_positions, shard.panel, forecast)
            yield orders.purchase_of(shard.panel, forecast, job, stocked)

    # Shards are read again when they are needed, and a single panel is kept.
    table = _orders(outline, purchases if run.sharded else list(purchases()).copy, job, positions)
    if (buyers := run.table(BUYERS_ORDERS)) is not None and buyers.height:
        log.info("Orders that a buyer has set in this run stand: %d.", buyers.height)
        table = orders.with_buyers(table, buyers)
    result = {
        "synthetic": outline.source.synthetic,
        "settings": job.model_dump(mode="json", exclude={"run", "tracking"}),
        "units_ordered": table["order"].sum(),
        "value_ordered": table["order_value"].sum(),
    }
    _require_closed(run)
    _write_workbook(table, run, positions.given["unit_value"].is_not_null())  # the slow one first
    write_csv(table, run.path / "orders.csv", outline)
    run.save_table(table, ORDERS)
    return result


def _require_closed(run: Run) -> None:
    """Stop before any orders change if a spreadsheet has a file open, which Windows then locks."""
    for path in filter(Path.exists, (run.path / name for name in FILES)):
        try:
            path.replace(path)
        except PermissionError:
            raise BusyError(
                f"{path} is open in another program, or read-only, so the orders are as they were. "
                "Close it, and repeat the command."
            ) from None


def order_table(
    history: Panel,
    forecast: Forecast,
    settings: Ordering,
    form: Format,
    positions: SideTable | None,
    deliveries: SideTable | None,
) -> pl.DataFrame:
    stock = _positions(history, settings, form, positions, deliveries)
    stocked = with_leftovers(stock, history, forecast)
    purchase = orders.purchase_of(history, forecast, settings, stocked)
    return _orders(history, lambda: [purchase], settings, stock)


def _positions(
    outline: Panel,
    settings: Ordering,
    form: Format,
    positions: SideTable | None,
    deliveries: SideTable | None,
    kept_terms: pl.DataFrame | None = None,
) -> Positions:
    reading = Reading(form.for_side_tables())
    stock = Positions.read(outline, reading, positions, deliveries, kept_terms)
    for note in reading.summary():
        log.info("%s", note)
    if positions is not None:
        unknown = outline.series.filter(~stock.given["stock_known"])
        _warn_of(unknown, outline, "No stock on hand is given, so the shelf is taken to be empty")
    if settings.holding_cost == Ordering().holding_cost and not stock.given["holding_cost"].count():
        level = logging.WARNING if settings.service_level == "cheapest" else logging.INFO
        log.log(
            level,
            "holding_cost is the paper's 1% a year, which favours the most stock. Set your own: "
            "0.25 a year is common.",
        )
    return stock


def _orders(
    outline: Panel,
    purchases: Callable[[], Iterable[Purchase]],
    settings: Ordering,
    positions: Positions,
) -> pl.DataFrame:
    table = orders.order_table(outline, purchases, settings, positions)
    _warn_of(
        table.filter(limited_by=orders.BEYOND_HORIZON),
        outline,
        f"No order is given, since it must cover more than the {outline.horizon} "
        f"{outline.frequency.unit}s forecast (train with a longer horizon=)",
    )
    _warn_of(
        table.filter(limited_by="supplier_minimum", order=0),
        outline,
        "Nothing is ordered, since the supplier's minimum does not fit or does not pay",
    )
    return table


def _warn_of(series: pl.DataFrame, outline: Panel, what: str) -> None:
    if series.height:
        reading = Reading(Format())
        reading.name(f"{what}, for these series", labels(series, outline.keys))
        log.warning("%s", *reading.summary())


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


def _simulation(job: StockJob, run: Run, positions: Positions) -> list[dict[str, Any]]:
    """On the folds of the run that trained the model, whose series may be others."""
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
        log.info("Orders were not tested on past sales: that needs folds of a longer horizon.")
        return []
    return summarise(pl.concat(played))

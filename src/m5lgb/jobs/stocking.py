"""Stock decisions from a run: the simulation on its folds, and orders from its forecast."""

import logging
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.storage import write_json
from m5lgb.data.tables.settings import Format
from m5lgb.data.tables.side import SideTable
from m5lgb.data.window import Window
from m5lgb.inventory.orders import Orders
from m5lgb.inventory.performance import Costs, summarise, tally
from m5lgb.inventory.positions import read_deliveries, read_positions
from m5lgb.inventory.trial import Ordering
from m5lgb.models.forecast import Forecast
from m5lgb.runs.exports import write_csv
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import parts_of
from m5lgb.runs.tracking import TrackingSettings

log = logging.getLogger(__name__)

ORDERS = "orders.parquet"
_MOST_SIMULATED = 150_000  # series x periods, for the cheapest orders: each needs its own paths


class StockJob(Ordering):
    run: str
    positions: Path | None = None
    deliveries: Path | None = None
    tracking: TrackingSettings = TrackingSettings()


def plan_stock(job: StockJob, run: Run, **tables: pl.DataFrame) -> dict[str, Any]:
    """Write the orders and stock.json, and give the latter's content.

    `tables` may hold `positions` and `deliveries` as frames.
    """
    form = Format.parse(run.config["data"].get("format") or {})
    sides = (tables.get(name, getattr(job, name)) for name in ("positions", "deliveries"))
    stock = _stock(run.outline, job, form, *sides)
    parts = (part for part, _ in parts_of(run))
    table = pl.concat(Orders(part.panel, part.forecast(), job, *stock).table() for part in parts)
    result = {
        "synthetic": run.outline.source.synthetic,
        "settings": job.model_dump(mode="json", exclude={"run", "tracking"}),
        "units_ordered": table["order"].sum(),
        "simulation": _simulation(job, run),
    }
    write_csv(table, run.path / "orders.csv", run.outline)
    run.save_table(table, ORDERS)
    write_json(result, run.path / "stock.json")
    return result


def order_table(
    history: Panel,
    forecast: Forecast,
    settings: Ordering,
    form: Format,
    positions: SideTable | None,
    deliveries: SideTable | None,
) -> pl.DataFrame:
    stock = _stock(history, settings, form, positions, deliveries)
    return Orders(history, forecast, settings, *stock).table()


def _stock(
    history: Panel,
    settings: Ordering,
    form: Format,
    positions: SideTable | None,
    deliveries: SideTable | None,
) -> tuple[pl.DataFrame | None, pl.DataFrame | None]:
    """The two tables as `Orders` takes them."""
    stock, notes = None, ["No positions= file: the orders assume empty shelves."]
    if positions is not None:
        stock, notes[:] = read_positions(positions, history, form)
    dated = None
    if deliveries is not None:
        dated, more = read_deliveries(deliveries, history, form)
        notes += more
        if stock is not None and "on_order" in stock.columns and stock["on_order"].sum():
            notes.append("The deliveries count on top of the positions' on_order.")
    for note in notes:
        log.info("%s", note)
    own_holding = stock is not None and "holding_cost" in stock.columns
    if settings.holding_cost == Costs().holding_cost and not own_holding:
        level = logging.WARNING if settings.service_level == "cheapest" else logging.INFO
        log.log(
            level,
            "holding_cost is the paper's 1% a year, which favours the most stock. Set your own: "
            "0.25 a year is common.",
        )
    return stock, dated


def _simulation(job: StockJob, run: Run) -> list[dict[str, Any]]:
    run = run.backtested or run
    if not run.origins or not job.policy.cycle_ends(run.outline.horizon):
        log.info("No simulation: it needs folds that hold a whole cycle after the burn-in.")
        return []
    own = [] if job.service_level == "cheapest" else [job.service_level]
    targets: list[float | None] = [*sorted({*job.service_levels, *own})]
    if not own and len(run.outline) * run.outline.horizon > _MOST_SIMULATED:
        log.info("The simulation leaves out the cheapest orders: there are too many series.")
    elif not own:
        targets.append(None)
    tallies = [
        table
        for part, _ in parts_of(run)
        for origin in run.origins
        for table in tally(
            Window(part.panel, origin), part.forecast(origin), job.policy, job, targets
        )
    ]
    return summarise(pl.concat(tallies)) if tallies else []

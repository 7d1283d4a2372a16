"""Stock decisions from a run: the simulation on its folds, and orders from its forecast."""

import logging
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import PositiveFloat

from m5lgb.data.storage import write_json
from m5lgb.data.tables.settings import Format
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.inventory.levels import Demand
from m5lgb.inventory.orders import orders, read_positions
from m5lgb.inventory.performance import summarise, tally
from m5lgb.inventory.trial import Service, Trial
from m5lgb.runs.exports import write_csv
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import TrackingSettings

log = logging.getLogger(__name__)


class StockJob(Trial):
    run: str
    service_level: Service = 0.975  # of the orders; it is simulated too
    positions: Path | None = None
    pack_size: PositiveFloat | None = None
    tracking: TrackingSettings = TrackingSettings()


def plan_stock(job: StockJob, run: Run) -> dict[str, Any]:
    """Write orders.csv and stock.json, and give the latter's content."""
    panel = run.panel
    if job.policy.cover > panel.horizon:
        raise InputError(
            f"An order must cover {job.policy.cover} {panel.frequency.unit}s, but the run "
            f"forecasts {panel.horizon}. Train with a longer horizon=, or shorten lead_time or "
            "review_period."
        )
    table = orders(
        Demand(panel, run.forecast(), job.policy),
        job.service_level,
        _positions(job, run),
        job.pack_size,
    )
    result = {
        "synthetic": panel.source.synthetic,
        "settings": job.model_dump(mode="json", exclude={"run", "tracking"}),
        "units_ordered": table["order"].sum(),
        "simulation": _simulation(job, run),
    }
    write_csv(table, run.path / "orders.csv", panel)
    write_json(result, run.path / "stock.json")
    return result


def _positions(job: StockJob, run: Run) -> pl.DataFrame | None:
    if job.positions is None:
        log.info("No positions= file: the orders assume empty shelves and nothing on order.")
        return None
    form = Format.parse(run.config["data"].get("format") or {})
    positions, notes = read_positions(job.positions, run.panel, form)
    for note in notes:
        log.info("%s", note)
    return positions


def _simulation(job: StockJob, run: Run) -> list[dict[str, Any]]:
    if not run.origins or not job.policy.cycle_ends(run.panel.horizon):
        log.info("No simulation: it needs folds that hold a whole cycle after the burn-in.")
        return []
    targets = sorted({*job.service_levels, job.service_level})
    tallies = [
        table
        for origin in run.origins
        for table in tally(
            Window(run.panel, origin), run.forecast(origin), job.policy, job, targets
        )
    ]
    return summarise(pl.concat(tallies))

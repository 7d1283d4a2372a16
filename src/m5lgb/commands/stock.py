"""Orders from a plan's forecast, and their simulation on its folds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl
from pydantic import model_validator

from m5lgb.commands.job import Listener, PlanJob
from m5lgb.commands.remembering import format_of
from m5lgb.data.panel import Panel
from m5lgb.inventory.assumptions import require_assumptions
from m5lgb.inventory.record import take_stock
from m5lgb.inventory.trial import Ordering
from m5lgb.locations import Location
from m5lgb.reading.settings import Format
from m5lgb.runs import run_log
from m5lgb.runs.folder import ORDERS, Run
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.runs.plan.plan import Revision
from m5lgb.ui.publishing import publish_changes
from m5lgb.ui.tables import stock_table
from m5lgb.ui.terminal import say, show
from m5lgb.ui.words import order_sentences, sample_sentences

TABLES = ("positions", "deliveries")


class StockJob(Ordering, PlanJob):
    """A setting of the orders that is not given stays as the plan has it."""

    positions: Location | None = None
    deliveries: Location | None = None
    keep_terms: bool = True  # of the weeks before, where the positions lack them

    @model_validator(mode="before")
    @classmethod
    def _null_is_the_default(cls, values: dict[str, Any]) -> dict[str, Any]:
        nulls = {name for name, value in values.items() if value is None}
        return values | {name: default for name, default in Ordering() if name in nulls}

    def ordering(self, kept: Ordering | None) -> Ordering:
        """Return the plan's settings, with those that this job gives in their place."""
        given = self.model_fields_set & Ordering.model_fields.keys()
        return (kept or Ordering()).replace(**{name: getattr(self, name) for name in given})


def run(job: StockJob, listener: Listener, **frames: pl.DataFrame) -> Run:
    """Return the run that has the orders. `positions` and `deliveries` may come as frames."""
    state = job.current()
    run_log.write_in(state.run.path)
    restock = restocking(job, state.run.outline, format_of(state.run), state.decisions, frames)
    ordered = state.plan.change(state.week, restock)
    publish_changes(ordered, job.tracking)
    return ordered


def restocking(
    job: StockJob,
    outline: Panel,
    form: Format,
    before: Decisions,
    frames: Mapping[str, pl.DataFrame],
    *,
    for_orders: bool = True,
) -> Revision:
    """Read the job's tables, and return the change that they make to a plan's decisions.

    Unless it is `for_orders`, a day for which no stock was given stays without orders.
    """
    positions, deliveries = (frames.get(name, getattr(job, name)) for name in TABLES)
    stock = take_stock(
        outline,
        form,
        positions,
        deliveries,
        before.stock,
        keep_terms=job.keep_terms,
        for_orders=for_orders,
    )
    ordering = job.ordering(before.ordering)
    if stock.day == outline.last_date:
        require_assumptions(ordering, stock.positions_for(outline), outline)
    return lambda decisions: replace(decisions, stock=stock, ordering=ordering)


def summarize(job: StockJob, run: Run) -> None:
    result = run.document("stock.json") or {}
    say(f"{run.name}{' on SYNTHETIC data' if result['synthetic'] else ''}")
    if result["simulation"]:
        show(stock_table(result["simulation"]))
        for sentence in sample_sentences(result["simulation"]):
            say(sentence)
    for sentence in order_sentences(pl.DataFrame(run.table(ORDERS))):
        say(sentence)
    settings, defaults = result["settings"], Ordering().plain()
    kept = [
        f"{name}={value}"
        for name, value in settings.items()
        if value != defaults[name] and name not in job.model_fields_set
    ]
    if kept:
        say(f"Settings that the plan has kept: {', '.join(kept)}. NAME=null resets one.")
    level = settings["service_level"]
    aim = "at least cost" if level == "cheapest" else f"for {level:.1%} service"
    units = f"{result['units_ordered']:,.0f} units {aim}"
    say(f"Orders: {run.path / 'orders.csv'} ({units})")

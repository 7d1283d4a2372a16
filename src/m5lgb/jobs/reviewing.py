"""Holding a run's forecast against the sales that have come in since."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.storage import write_json
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.models.expectation import respelt
from m5lgb.models.forecast import Forecast
from m5lgb.planning.exceptions import exceptions
from m5lgb.planning.outcome import Outcome
from m5lgb.planning.overrides import Override
from m5lgb.planning.review import Review, judged_overrides, review, sales_since
from m5lgb.runs.exports import write_csv
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.settings import Settings

EXCEPTIONS, SOLD_SINCE = "exceptions.parquet", "sold_since.parquet"


class ReviewJob(Settings):
    run: str
    data: dict[str, Any] = {}  # changes to the run's own data settings
    tracking: TrackingSettings = TrackingSettings()


def review_run(run: Run, newer: Panel) -> Review:
    """Write review.json and exceptions.csv in the run's folder."""
    newer = respelt(newer, set(run.panel.keys))
    if (found := reviewed(run, newer)) is None:
        panel = run.panel
        raise InputError(
            f"The forecast runs from {panel.dates[panel.periods]} to {panel.dates[-1]}, and these "
            f"sales from {newer.first_date} to {newer.last_date}. Give newer sales as data.path=."
        )
    save_review(*found, run)
    run.save_table(pl.DataFrame(_sold_since(run, newer), orient="row"), SOLD_SINCE)
    return found[0]


def reviewed(
    run: Run, newer: Panel, newer_forecast: Forecast | None = None
) -> tuple[Review, pl.DataFrame] | None:
    """The review and the exceptions; None if `newer` has no sales of the forecast's periods."""
    history = run.panel
    sales = _sold_since(run, newer)
    if np.isnan(sales).all():
        return None
    outcome = Outcome(history, run.forecast(), sales)
    table = exceptions(outcome, newer, newer_forecast)
    result = {"run": run.name} | review(outcome, _backtests(run)) | {"exceptions": table.height}
    if overrides := overrides_of(run):
        result["overrides"] = judged_overrides(outcome, run.model_forecast(), overrides)
    return result, table


def save_review(result: Review, table: pl.DataFrame, run: Run) -> None:
    write_csv(table, run.path / "exceptions.csv", run.panel)
    run.save_table(table, EXCEPTIONS)
    write_json(result, run.path / "review.json")


def overrides_of(run: Run) -> list[Override]:
    return [Override.parse(own) for own in run.manifest.get("overrides", [])]


def _sold_since(run: Run, newer: Panel) -> Floats:
    absent_is_zero = run.config["data"].get("missing") != "unknown"
    return sales_since(run.panel, newer, absent_is_zero)


def _backtests(run: Run) -> Iterator[tuple[Window, Forecast]]:
    if (trained := run.backtested) is not None:
        for origin in trained.origins:
            yield Window(trained.panel, origin), trained.forecast(origin)

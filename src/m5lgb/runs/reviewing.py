"""Comparing a run's forecast with the sales that have come in since."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import write_json
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.planning.exceptions import exceptions, flagged_series
from m5lgb.planning.outcome import Outcome, by_level
from m5lgb.planning.review import Levels, Review, review, sales_since
from m5lgb.planning.verdicts import judged_overrides
from m5lgb.runs.exports import write_csv
from m5lgb.runs.folder import EXCEPTIONS, SOLD_SINCE, Run
from m5lgb.runs.parts import SumsOfRun, parts_of
from m5lgb.runs.writing import locked
from m5lgb.steps.expectation import respelt
from m5lgb.steps.forecast import Forecast


class NothingToReviewError(InputError):
    """The sales hold none of the forecast's periods."""


def review_run(run: Run, sales: Panel | ShardedPanel) -> Review:
    """Write review.json and exceptions.csv in the run's folder, and return the review."""
    sales = since(run, sales) if isinstance(sales, ShardedPanel) else sales
    newer = respelt(sales, set(run.outline.keys))
    if (findings := reviewed(run, newer)) is None:
        panel = run.outline
        raise NothingToReviewError(
            f"The forecast runs from {panel.dates[panel.periods]} to {panel.dates[-1]}, and these "
            f"sales from {newer.first_date} to {newer.last_date}. Give newer sales as data.path=."
        )
    with locked(run.path, wait=True):
        save_review(*findings, run)
        run.save_table(pl.DataFrame(_sold_since(run, newer), orient="row"), SOLD_SINCE)
    return findings[0]


def as_plan_entry(review: Review) -> Review:
    """Return a review as a plan keeps it: with the verdicts on its overrides as a list."""
    return review | {"overrides": review.get("overrides", {}).get("rows", [])}


def since(run: Run, newer: ShardedPanel) -> Panel:
    """Return the newer sales from the run's last period on, which are few enough to hold."""
    later = newer.like.dates[: newer.like.periods] > np.datetime64(run.outline.last_date)
    return newer.joined(int(later.sum()) + 1)


def reviewed(
    run: Run, newer: Panel, newer_forecast: Forecast | None = None, known: Review | None = None
) -> tuple[Review, pl.DataFrame] | None:
    """Return the review and the exceptions, or None if `newer` has no period of the forecast.

    A review that is `known` for these very sales is not made again.
    """
    history, sales, flagged = run.outline, _sold_since(run, newer), list[pl.DataFrame]()
    if np.isnan(sales).all():
        return None

    def sold(_: Panel, rows: slice) -> Floats:
        return sales[rows]

    def flag(shard: Run, outcome: Outcome) -> None:
        model = shard.model_forecast() if overrides else outcome.forecast
        flagged.extend(flagged_series(outcome, model, newer, newer_forecast))

    overrides = run.overrides
    levels = _errors_by_level(run, None, sold, flag)
    table = exceptions(history, newer, flagged)
    if known:
        return known | {"exceptions": table.height}, table
    earlier = list(_backtests(run, np.asarray(~np.isnan(sales).all(axis=0))))
    of_model = _errors_by_level(run, None, sold, of_model=True) if overrides else levels
    result: Review = {"run": run.name} | review(history, sales, levels, of_model, earlier)
    result["exceptions"] = table.height
    measures = ("wape", "bias")
    result["forecasts"] = {
        "plan": {name: levels[-1][name] for name in measures},
        "model": {name: of_model[-1][name] for name in measures},
        "naive": {name: levels[-1][f"naive_{name}"] for name in measures},
    }
    if overrides:
        model = run.model_forecast().mean[history.hierarchy.bottom]
        result["overrides"] = judged_overrides(history, sales, model, overrides)
    return result, table


def _errors_by_level(
    run: Run,
    origin: int | None,
    sold: Callable[[Panel, slice], Floats],
    visit: Callable[[Run, Outcome], None] = lambda *_: None,
    of_model: bool = False,
) -> Levels:
    """Return each level's errors against what the series `sold`, worked out shard by shard."""
    outline, shares, by_cell = run.outline, [], np.zeros(1)
    counts = {keys: outline.series.n_unique(list(keys)) for keys in outline.levels if keys}
    sums = SumsOfRun(run.path) if run.sharded else None

    def forecast(part: Run) -> Forecast:
        return part.model_forecast() if of_model else part.forecast(origin)

    for shard, rows in parts_of(run):
        outcome = Outcome(shard.panel.cut(origin), forecast(shard), sold(shard.panel, rows))
        visit(shard, outcome)
        shares.append(outcome.shares(counts))
        if sums:
            by_cell = by_cell + _by_cell(outcome, sums.cells[rows], len(sums.panel))
    if sums:
        sales = np.where(by_cell[1] > 0, by_cell[0], np.nan)
        shares.append(Outcome(sums.panel.cut(origin), forecast(sums), sales).shares())
    return by_level(outline, shares)


def _by_cell(outcome: Outcome, cells: Ints, count: int) -> Floats:
    """Return each cell's sales, with forecasts for unknown ones, and its count of known ones."""
    known, sums = ~np.isnan(outcome.sales), np.zeros((2, count, outcome.history.horizon))
    mean = outcome.forecast.mean[outcome.history.hierarchy.bottom]
    np.add.at(sums[0], cells, np.where(known, outcome.sales, mean))
    np.add.at(sums[1], cells, known)
    return sums


def save_review(result: Review, table: pl.DataFrame, run: Run) -> None:
    write_csv(table, run.path / "exceptions.csv", run.outline)
    run.save_table(table, EXCEPTIONS)
    write_json(result, run.path / "review.json")


def _sold_since(run: Run, newer: Panel) -> Floats:
    absent_is_zero = run.config["data"].get("missing") != "unknown"
    return sales_since(run.outline, newer, absent_is_zero)


def _backtests(run: Run, steps: Bools) -> Iterator[Levels]:
    """Yield each fold's errors on the same `steps` ahead, so that like is compared with like."""

    def sold(origin: int, panel: Panel, _: slice) -> Floats:
        return np.where(steps, Window(panel, origin).sales(), np.nan)

    if (trained := run.backtested) is not None:
        for origin in trained.origins:
            yield _errors_by_level(trained, origin, partial(sold, origin))

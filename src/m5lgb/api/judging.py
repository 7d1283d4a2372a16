"""Comparing runs, and scoring a forecast from anywhere."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.api.inputs import panel_of, table_or_path
from m5lgb.api.making import reference_to, with_runs
from m5lgb.api.outputs import Result, scores_in_brief
from m5lgb.api.runs import Run
from m5lgb.cli import compose
from m5lgb.commands import compare as comparing
from m5lgb.commands.compare import CompareJob
from m5lgb.commands.score import score_forecast
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.evaluation.scores import by_fold_and_level
from m5lgb.ui.progress import OneLine
from m5lgb.ui.report.compare_page import verdict
from m5lgb.ui.words import difference_sentence


def compare(
    runs: Sequence[Run | str | Path], benchmark: Run | str | Path | None = None, **settings: Any
) -> Result:
    """Hold runs against the first and a benchmark, say whether they gain, and write the page.

    Args:
        runs: Each a `Run`, a folder or an MLflow run id.
        benchmark: A run, or the name of a benchmark to backtest now; by default seasonal naive.
        settings: Those of the `compare` command.
    """
    job = CompareJob.parse(
        with_runs(runs, settings) | {"benchmark": benchmark and reference_to(benchmark)}
    )
    with OneLine() as progress:
        comparison, page = comparing.run(job, progress, compose.benchmark)
    rows = [
        {"metric": metric}
        | {key: row[key] for key in ("name", "score", "spread", "gain")}
        | _paired(table, row["name"])
        for metric, table in comparison.get("metrics", {}).items()
        for row in table["runs"]
    ]
    plans = comparison.get("plans", {})
    rows += [{"name": name, "change": difference_sentence(own)} for name, own in plans.items()]
    summary = "Synthetic data: " * comparison["synthetic"] + comparison["data"]
    changes = [f"{name}: {difference_sentence(own)}" for name, own in plans.items()]
    summary = "\n".join([summary, *(changes or verdict(comparison))])
    return Result(summary, pl.DataFrame(rows), comparison, page)


def _paired(table: dict[str, Any], name: str) -> dict[str, Any]:
    """Return a run's difference from the first run, or the first's from the benchmark."""
    own: dict[str, Any] = next((row for row in table["differences"] if row["name"] == name), {})
    return {key: own.get(key) for key in ("against", "difference", "low", "high", "verdict")}


def score(forecast: Any, data: Panel) -> Result:
    """Score a frame or file of forecasts, or a Kaggle file, on sales that hold its outcome.

    Args:
        forecast: A path or frame like `forecast.parquet`, or a Kaggle submission. Each
            value of a column `cutoff` or `origin` is a fold.
        data: Sales from `read` that cover the forecast's periods.
    """
    if (table := table_or_path(forecast)) is None:
        raise InputError("Give the forecast as a frame or a path.")
    scores = score_forecast(table, panel_of(data))
    return Result(
        scores_in_brief(scores["wrmsse"], scores["wspl"]), by_fold_and_level(scores), scores
    )

"""Scoring a forecast file that may have come from anywhere."""

from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.commands.job import Listener
from m5lgb.data.copies import LocalPath
from m5lgb.data.panel import Panel
from m5lgb.data.storage import write_json
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.evaluation.leaderboard import places
from m5lgb.evaluation.scores import PLAIN, Scored, Scores
from m5lgb.reading.roles.cleaning import with_dates
from m5lgb.reading.roles.columns import find
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import FILE, Reading, where
from m5lgb.reading.side.keys import with_keys
from m5lgb.reading.side.table import SideTable, located_table
from m5lgb.reading.source import DataSettings, origin_of, read
from m5lgb.reading.values.numbers import parse_numbers
from m5lgb.runs import kaggle
from m5lgb.runs.folder import MANIFEST
from m5lgb.runs.forecast_table import quantile_columns
from m5lgb.runs.pieces import seasonal_naive
from m5lgb.runs.recording import beside_benchmark
from m5lgb.settings import Settings
from m5lgb.steps.forecast import Forecast
from m5lgb.ui.terminal import say, show_scores


class ScoreJob(Settings):
    file: Path
    data: DataSettings = DataSettings()
    output: LocalPath | None = None


def run(job: ScoreJob, listener: Listener) -> Scores:
    """Return the file's scores, and write them if there is an `output`."""
    path = job.output and _scores_path(job.output)
    scores = score_file(job)
    if path:
        write_json(scores, path)
    return scores


def summarize(job: ScoreJob, scores: Scores) -> None:
    show_scores(job.file.name, scores)
    for metric, place in scores.get("m5_place", {}).items():
        where = f"would have taken place {place} in" if place else "lies outside"
        say(f"This {metric.upper()} {where} M5's published top 50.")


def _scores_path(output: Path) -> Path:
    path = output if output.suffix == ".json" and not output.is_dir() else output / "scores.json"
    if path.parent.is_file() or (path.parent / MANIFEST).exists():
        raise InputError(f"output={output} is a run or some other file. Give a new .json file.")
    return path


def score_file(job: ScoreJob) -> Scores:
    """Return the file's scores. The origin is `data.until`, a table's own, or d_1913 for Kaggle."""
    panel = read(job.data.replace(until=None), test_days=True)
    return score_forecast(job.file, panel, origin_of(panel, job.data) if job.data.until else None)


def score_forecast(given: SideTable, panel: Panel, origin: int | None = None) -> Scores:
    reading = Reading(Format())
    table = located_table(given, "forecast", reading)
    if {"id", *kaggle.DAYS} <= set(table.columns):
        window = _window(panel, origin or min(kaggle.HALVES), kaggle.HORIZON)
        table = parse_numbers(table, kaggle.DAYS, reading)
        forecast, has_means = kaggle.from_submission(table, window.history, table[FILE][0])
        folds = [(window, forecast)]
    else:
        parts = _by_fold(_standard(table, panel, reading), panel)
        folds, has_means = [_from_table(part, panel, origin) for part in parts], True
    folds.sort(key=lambda fold: fold[0].origin)
    pairs = [_beside_naive(window, forecast, has_means) for window, forecast in folds]
    window, forecast = folds[0]
    ranked = len(folds) == 1 and places(window, pairs[0][0], forecast.probabilities)
    return beside_benchmark(pairs, panel) | ({"m5_place": ranked} if ranked else {})


def _by_fold(table: pl.DataFrame, panel: Panel) -> list[pl.DataFrame]:
    """Return the rows of each cutoff or origin, or the whole table if it names none."""
    columns = (find(table, name) for name in ("cutoff", "origin"))
    column = next((name for name in columns if name and name not in panel.series.columns), None)
    return table.partition_by(column) if column else [table]


def _beside_naive(window: Window, forecast: Forecast, has_means: bool) -> tuple[Scores, Scores]:
    fold = Scored(window, forecast).in_full()
    if not has_means:
        for scores in (fold, *fold["levels"], *fold["horizon"]):
            scores |= dict.fromkeys(("wrmsse", *PLAIN))
    return fold, Scored(window, seasonal_naive(window.history, forecast)).in_full()


def _window(panel: Panel, origin: int, horizon: int) -> Window:
    if not 1 <= origin <= panel.periods - horizon:
        raise InputError(
            f"The forecast covers periods {origin + 1} to {origin + horizon}, but the sales are "
            f"known for 1 to {panel.periods} ({panel.last_date}). Give data that has the outcome, "
            "or an earlier data.until=."
        )
    return Window(panel.cut(horizon=horizon), origin)


def _standard(table: pl.DataFrame, panel: Panel, reading: Reading) -> pl.DataFrame:
    """Return the table under the names of forecast.parquet, with the panel's periods as dates."""
    source, units = panel.source, panel.source.units_column
    table = with_keys(table, panel.series.columns, panel.series)
    table = table.rename(lambda name: name.replace(f"{units}_q0.", "q0."))
    date = find(table, "date") or find(table, source.date_column)
    mean = find(table, "mean") or find(table, units) or find(table, "forecast")
    if date is None or mean is None or not set(panel.keys) <= set(table.columns):
        raise InputError(
            f"{where(table)}: a forecast needs Kaggle's columns (id, F1 to F28), or the columns "
            f"{', '.join(panel.keys)}, date and mean. It has {', '.join(table.columns[:12])}."
        )
    table = parse_numbers(table, [mean, *quantile_columns(table).values()], reading)
    period = panel.period_of(pl.col(date))
    return with_dates(table, date, reading).with_columns(period.alias("date"), mean=pl.col(mean))


def _from_table(table: pl.DataFrame, panel: Panel, origin: int | None) -> tuple[Window, Forecast]:
    first, last = table.select(first=pl.min("date"), last=pl.max("date")).row(0)
    if origin not in (None, first):
        raise InputError(
            f"The forecast starts after period {first}, not {origin}. Drop data.until."
        )
    window, hierarchy = _window(panel, first, last - first + 1), panel.hierarchy
    quantiles = quantile_columns(table)
    if "level" not in table.columns:
        table, quantiles = table.drop_nulls(panel.keys).with_columns(level=len(panel.levels)), {}
    levels = hierarchy.numbers if quantiles else hierarchy.numbers[-1:]
    values = np.concatenate(
        [_level(table, window, n, ["mean", *quantiles.values()]) for n in levels]
    )
    if not quantiles:
        return window, Forecast(hierarchy.aggregate(values[..., 0]))
    return window, Forecast(values[..., 0], values[..., 1:], tuple(quantiles))


def _level(table: pl.DataFrame, window: Window, level: int, names: list[str]) -> np.ndarray:
    panel = window.panel
    keys = [*panel.levels[level - 1], "date"]
    periods = pl.DataFrame({"date": window.origin + np.arange(panel.horizon)})
    nodes = panel.hierarchy.nodes[panel.hierarchy.span(level)]
    wanted = nodes.join(periods, how="cross", maintain_order="left_right").select(keys)
    of_level = table.filter(pl.col("level").cast(pl.String) == str(level))
    if (repeated := of_level.filter(of_level.select(keys).is_duplicated())).height:
        raise InputError(f"{where(repeated)} has the same series and date as another. Keep one.")
    rows = wanted.join(of_level, keys, "left", maintain_order="left")
    if (missing := rows.filter(pl.any_horizontal(pl.col(names).is_null()))).height:
        *node, period = missing.select(keys).row(0)
        raise InputError(
            f"The forecast lacks {missing.height:,} values at level {level}, such as {node} on "
            f"{panel.dates[period]}. Give every series and date, or choose some with data.only."
        )
    return rows.select(names).to_numpy().reshape(nodes.height, panel.horizon, len(names))

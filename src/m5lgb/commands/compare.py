"""Finished runs side by side, against a benchmark."""

import logging
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import Field

from m5lgb.commands.job import Listener, open_with_folds
from m5lgb.commands.summaries import show_difference
from m5lgb.data.arrays import Floats
from m5lgb.data.classes import CLASSES, demand_classes
from m5lgb.data.copies import Folder
from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.data.storage import write_json
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.evaluation.comparison import Comparison, Entry, Weighting, rank_test
from m5lgb.evaluation.paired import paired_difference
from m5lgb.evaluation.scores import METRICS, Scored, Scores, fold_scores, mean_of, summarise
from m5lgb.inventory.performance import summarise as summarise_stock
from m5lgb.inventory.performance import tally
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.trial import Ordering, Trial
from m5lgb.pipeline.fitting import fit_predict
from m5lgb.pipeline.recipe import Recipe
from m5lgb.planning.difference import Difference, difference
from m5lgb.runs.alike import aligned, common_sales, member_names
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import overview_of, planned_revenue
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.runs.writing import new_folder
from m5lgb.settings import Settings
from m5lgb.steps.forecast import Forecast
from m5lgb.ui.report.compare_page import verdict, write_comparison
from m5lgb.ui.tables import comparison_tables, service_table
from m5lgb.ui.terminal import say, show

log = logging.getLogger(__name__)
Benchmarks = Callable[[str, Sequence[float]], Recipe]  # a built-in one, with these quantiles


class CompareJob(Settings):
    runs: tuple[str, ...] = Field(min_length=1)
    benchmark: str | None = None
    weights: Weighting = "revenue"
    rank_levels: LevelChoice = "all"
    stock: Trial = Trial()
    output: Folder | None = None
    tracking: TrackingSettings = TrackingSettings()


@dataclass
class _Contender:
    run: Run | None  # None for a benchmark that is backtested here
    entry: Entry = field(default_factory=Entry)
    shares: dict[int, dict[int, list[Scores]]] = field(default_factory=dict)  # by origin and level
    folds: list[Scores] = field(default_factory=list)
    tallies: list[pl.DataFrame] = field(default_factory=list)
    seconds: float = 0.0

    def add(
        self, scored: Scored, piece: int, numbers: dict[int, int], classes: np.ndarray | None
    ) -> None:
        self.entry.add(scored, piece, numbers, classes)
        by_level, shares = self.shares.setdefault(scored.window.origin, {}), scored.shares()
        for level, number in numbers.items():
            by_level.setdefault(number, []).append(shares[level - 1])

    def simulate(self, window: Window, forecast: Forecast, trial: Trial, share: float) -> None:
        if len(forecast.probabilities) > 1:
            terms, empty = Ordering(**vars(trial)), Positions.empty(window.panel)
            totals = tally(window, forecast, terms, empty, trial.service_levels, share)
            self.tallies += [] if totals is None else [totals]

    def by_seed(self, metric: str) -> Floats:
        """Return its scores as [seeds, folds], with NaN for a fold that has none."""
        own = np.array([fold[metric] for fold in self.folds], float)
        repeats = self.run.repeats if self.run else []
        if self.run and metric == "wspl" and self.probabilities != self.run.probabilities:
            repeats = []  # they were scored on quantiles that this comparison leaves out
        return np.array([own, *([fold[metric] for fold in folds] for folds in repeats)], float)

    @property
    def probabilities(self) -> list[float]:
        return [row["quantile"] for row in self.folds[0]["levels"][0].get("quantiles", [])]

    def service_and_cost(self) -> list[dict[str, Any]]:
        return [row for row in summarise_stock(pl.concat(self.tallies)) if row["class"] == "all"]

    def seconds_per_origin(self) -> float | None:
        """Return the backtest's time, or None if members, a cache or an earlier try did it."""
        if self.run is None:
            return self.seconds / len(self.folds)
        seconds = self.run.manifest["seconds"].get("backtest")
        unknown = seconds is None or self.run.manifest.get("reused_tasks")
        return None if unknown else float(seconds) / len(self.folds)


def run(job: CompareJob, listener: Listener, benchmarks: Benchmarks) -> tuple[Comparison, Path]:
    """Return the comparison, and its page."""
    runs = [open_with_folds(reference, job.tracking) for reference in job.runs]
    benchmark = _benchmark(job, runs, benchmarks)
    plans = are_plans(runs)
    comparison = _compare_plans(runs) if plans else _compare_backtests(job, runs, benchmark)
    folder = job.output or new_folder("compare")
    write_json(comparison, folder / "compare.json")
    return comparison, write_comparison(comparison, folder)


def summarize(job: CompareJob, result: tuple[Comparison, Path]) -> None:
    comparison, page = result
    say(f"{'SYNTHETIC data' if comparison['synthetic'] else 'Data'}: {comparison['data']}")
    for name, change in comparison.get("plans", {}).items():
        say(f"\n{name}")
        show_difference(change)
    for metric in comparison.get("metrics", ()):
        for table in comparison_tables(comparison, metric):
            show(table)
    if comparison.get("stock"):
        show(service_table(comparison["stock"]))
    for sentence in verdict(comparison) if "metrics" in comparison else ():
        say(sentence)
    say(f"Page: {page}")


def _benchmark(
    job: CompareJob, runs: Sequence[Run], benchmarks: Benchmarks
) -> Run | tuple[str, Recipe]:
    """Return a run, or a built-in benchmark with the runs' quantiles."""
    quantiles = next(filter(None, (run.probabilities for run in runs)), [])
    name = job.benchmark or ("quantile_snaive" if quantiles else "snaive")
    name = name.removeprefix("benchmark/")
    if Path(name).exists() or re.fullmatch(r"[0-9a-f]{32}|.*/.*", name):
        return open_with_folds(name, job.tracking)
    return name.lower(), benchmarks(name.lower(), quantiles)


def _compare_backtests(
    job: CompareJob, runs: Sequence[Run], benchmark: Run | tuple[str, Recipe]
) -> Comparison:
    """Compare the runs' folds with the `benchmark`: a run, or a named recipe to backtest here."""
    if isinstance(benchmark, Run):
        runs = [*(run for run in runs if not run.path.samefile(benchmark.path)), benchmark]
    first = common_sales(runs)
    if not first.origins:
        raise InputError("These runs have no folds to compare. Train them with cv.folds=1 or more.")
    panel, levels = first.outline, _ranked_levels(first.outline, job.rank_levels)
    contenders = {n: _Contender(run) for n, run in zip(member_names(runs), runs, strict=True)}
    model = None if isinstance(benchmark, Run) else benchmark[1]
    if not isinstance(benchmark, Run):
        contenders[f"{benchmark[0]} (benchmark)"] = _Contender(None)
    _score_contenders(job, runs, first, model, list(contenders.values()))
    tables = {
        metric: _metric_table(contenders, metric, levels, job.weights, first) for metric in METRICS
    }
    classes = next(iter(contenders.values())).entry.by_node["class"]
    return {
        "data": repr(panel),
        "synthetic": panel.source.synthetic,
        "origins": runs[0].origins,
        "names": list(contenders),
        "benchmark": list(contenders)[-1],
        "class_weights": job.weights,
        "class_counts": {name: int((classes == name).sum()) for name in CLASSES},
        "metrics": {metric: table for metric, table in tables.items() if table["runs"]},
        "stock_settings": job.stock.plain(),
        "stock": {
            name: contender.service_and_cost()
            for name, contender in contenders.items()
            if contender.tallies
        },
    }


def are_plans(runs: Sequence[Run]) -> bool:
    """Return whether the runs differ only in their forecasts, as a what-if and its run do."""
    return len(runs) > 1 and not all(run.origins for run in runs)


def _compare_plans(runs: Sequence[Run]) -> Comparison:
    """Compare each forecast with the first. Sharded runs are compared by their groups."""
    pieces = list(map(overview_of, runs)) if all(run.sharded for run in runs) else runs
    (first, *others), (against, *names) = pieces, member_names(runs)
    before, revenue = first.forecast(), planned_revenue(first)

    def change(run: Run) -> Difference:
        revenues = revenue, planned_revenue(run)
        return difference(run.panel, run.forecast(), first.panel, before, revenues)

    return {
        "data": repr(first.outline),
        "synthetic": first.panel.source.synthetic,
        "plans": {
            name: {"against": against} | change(run)
            for name, run in zip(names, others, strict=True)
        },
    }


def _shared_quantiles(runs: Sequence[Run]) -> list[float] | None:
    """Return the quantiles that all runs have, or None if all have the same.

    The tails cost far less than the middle, so WSPL compares only on the same quantiles.
    """
    sets = [set(run.probabilities) for run in runs if run.probabilities]
    if all(quantiles == sets[0] for quantiles in sets):
        return None
    shared = sorted(set.intersection(*sets))
    log.warning(
        "The runs' quantiles differ. WSPL covers those that all have: %s.", shared or "none"
    )
    return shared


def _ranked_levels(panel: Panel, choice: LevelChoice) -> list[int]:
    numbers = panel.hierarchy.numbers
    levels = panel.choose_levels(choice) if isinstance(choice, str) else sorted(set(choice))
    if not levels or not set(levels) <= set(numbers):
        raise InputError(f"Set rank_levels= to all, or to some of the levels 1 to {len(numbers)}.")
    return list(levels)


def _score_contenders(
    job: CompareJob,
    runs: Sequence[Run],
    first: Run,
    benchmark: Recipe | None,
    contenders: list[_Contender],
) -> None:
    quantiles, outline = _shared_quantiles(runs), first.outline
    gap = min(run.cv.gap for run in runs)
    for piece, (panel, read, numbers) in enumerate(aligned(runs, first)):
        has_series = len(outline.levels) in numbers.values()
        for origin in first.origins:
            window, forecasts = Window(panel, origin, gap=gap), read(origin)
            if benchmark:
                start = time.perf_counter()
                forecasts.append(fit_predict(benchmark, window.seen).after(gap))
                contenders[-1].seconds += time.perf_counter() - start
            classes = demand_classes(window.history) if has_series else None
            for contender, forecast in zip(contenders, forecasts, strict=True):
                scored = Scored(window, forecast if quantiles is None else forecast.only(quantiles))
                contender.add(scored, piece, numbers, classes)
                if has_series:
                    contender.simulate(window, forecast, job.stock, len(panel) / len(outline))
    for contender in contenders:
        for origin, shares in contender.shares.items():
            by_level = [shares[level] for level in outline.hierarchy.numbers]
            contender.folds.append(fold_scores(outline.cut(origin, copy=False), by_level))


def _metric_table(
    contenders: dict[str, _Contender],
    metric: str,
    levels: list[int],
    weighting: Weighting,
    run: Run,
) -> dict[str, Any]:
    summaries = {name: summarise(contender.folds) for name, contender in contenders.items()}
    by_seed = {
        n: one.by_seed(metric) for n, one in contenders.items() if summaries[n][metric] is not None
    }
    means = {name: float(np.nanmean(scores)) for name, scores in by_seed.items()}
    reference = means.get(list(contenders)[-1])
    rows = [
        {
            "name": name,
            "score": means[name],
            "seeds": len(by_seed[name]),
            "spread": scores[f"{metric}_spread"],
            "gain": 1 - means[name] / reference if reference else None,
            "seconds_per_origin": contenders[name].seconds_per_origin(),
            "levels": {f"L{x['level']} {x['name']}": x[metric] for x in scores["levels"]},
            "classes": contenders[name].entry.by_class(metric, weighting),
            "quantiles": _by_quantile(scores) if metric == "wspl" else {},
        }
        for name, scores in summaries.items()
        if scores[metric] is not None
    ]

    def ranks(column: str, chosen: pl.Expr) -> list[dict[str, Any]]:
        errors = [contenders[name].entry.distinct(chosen)[column].to_numpy() for name in by_seed]
        return rank_test(by_seed, np.array(errors).T) if errors else []

    ranked, several = pl.col("level").is_in(levels), len(rows) > 1
    return {
        "runs": sorted(rows, key=lambda row: row["score"]),
        "differences": _differences(by_seed, list(contenders)[-1], run),
        "ranks": ranks(metric, ranked),
        "ranks_by_class": {n: ranks(metric, pl.col("class") == n) for n in CLASSES if several},
        "ranks_by_quantile": {q: ranks(q, ranked) for q in rows[0]["quantiles"]} if several else {},
    }


def _differences(by_seed: dict[str, Floats], benchmark: str, run: Run) -> list[dict[str, Any]]:
    """Return each later run's paired difference from the first, and then from the benchmark."""
    names = [name for name in by_seed if name != benchmark]
    pairs = [(name, names[0]) for name in names[1:]]
    pairs += [(name, benchmark) for name in names if benchmark in by_seed]

    def paired(name: str, against: str) -> dict[str, Any]:
        scored = ~np.isnan(by_seed[name][0] + by_seed[against][0])
        scores, baseline = by_seed[name][:, scored], by_seed[against][:, scored]
        origins = list(compress(run.origins, scored))
        return paired_difference(scores, baseline, origins, run.outline.horizon)

    return [{"name": name, "against": other} | paired(name, other) for name, other in pairs]


def _by_quantile(scores: Scores) -> dict[str, float | None]:
    columns = zip(*(level["quantiles"] for level in scores["levels"]), strict=True)
    return {f"{rows[0]['quantile']:g}": mean_of(row["wspl"] for row in rows) for rows in columns}

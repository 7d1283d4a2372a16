"""Rank finished runs by level, quantile, demand class and time, with a significance test."""

import re
from collections.abc import Sequence
from pathlib import Path

from m5lgb.cli.command import Call, execute
from m5lgb.cli.compose import choices, recipe
from m5lgb.cli.outputs import show_difference
from m5lgb.data.storage import write_json
from m5lgb.errors import unknown
from m5lgb.jobs.comparing import CompareJob, are_plans, compare, compare_plans
from m5lgb.models.base import Forecaster
from m5lgb.reporting.compare_page import write_comparison
from m5lgb.reporting.tables import comparison_tables, service_table
from m5lgb.reporting.terminal import say, show
from m5lgb.runs.folder import Run, new_folder
from m5lgb.runs.tracking import Tracker


def _run(call: Call) -> None:
    job = CompareJob.parse(call.values)
    tracker = Tracker(job.tracking)
    runs = list(map(tracker.find, job.runs))
    if are_plans(runs):
        comparison = compare_plans(runs)
    else:
        comparison = compare(job, runs, _benchmark(job.benchmark, runs, tracker))
    say(f"{'SYNTHETIC data' if comparison['synthetic'] else 'Data'}: {comparison['data']}")
    for name, difference in comparison.get("plans", {}).items():
        say(f"\n{name}")
        show_difference(difference)
    for metric in comparison.get("metrics", ()):
        for table in comparison_tables(comparison, metric):
            show(table)
    if comparison.get("stock"):
        show(service_table(comparison["stock"]))
    folder = job.output or new_folder("compare")
    write_json(comparison, folder / "compare.json")
    say(f"Page: {write_comparison(comparison, folder)}")


def _benchmark(name: str | None, runs: list[Run], tracker: Tracker) -> Run | tuple[str, Forecaster]:
    """A run, or a built-in benchmark with the runs' quantiles."""
    quantiles = next(filter(None, (run.probabilities for run in runs)), [])
    name = (name or ("quantile_snaive" if quantiles else "snaive")).removeprefix("benchmark/")
    built_in = choices("model/benchmark")
    if Path(name).exists() or re.fullmatch(r"[0-9a-f]{32}|.*/.*", name):
        return tracker.find(name)
    if (name := name.lower()) not in built_in:
        raise unknown("benchmark or run folder", name, built_in)
    return name, recipe(f"model=benchmark/{name}", *([f"quantiles={quantiles}"] * bool(quantiles)))


def main(argv: Sequence[str] | None = None) -> int:
    return execute("compare", __doc__, _run, argv)


if __name__ == "__main__":
    raise SystemExit(main())

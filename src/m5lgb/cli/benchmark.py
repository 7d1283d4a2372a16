"""The benchmark that a comparison names."""

import re
from collections.abc import Sequence
from pathlib import Path

from m5lgb.cli.choices import choices
from m5lgb.cli.compose import recipe
from m5lgb.errors import unknown
from m5lgb.models.base import Forecaster
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import Tracker


def benchmark_of(
    name: str | None, runs: Sequence[Run], tracker: Tracker
) -> Run | tuple[str, Forecaster]:
    """A run, or a built-in benchmark with the runs' quantiles."""
    quantiles = next(filter(None, (run.probabilities for run in runs)), [])
    name = (name or ("quantile_snaive" if quantiles else "snaive")).removeprefix("benchmark/")
    built_in = choices("model/benchmark")
    if Path(name).exists() or re.fullmatch(r"[0-9a-f]{32}|.*/.*", name):
        return tracker.find(name)
    if (name := name.lower()) not in built_in:
        raise unknown("benchmark or run folder", name, built_in)
    return name, recipe(f"model=benchmark/{name}", *([f"quantiles={quantiles}"] * bool(quantiles)))

"""Score and time the benchmarks on M5 at origin 1913.

A method that fits a model to each series gets a random sample of them. Use an idle machine.
"""

import argparse
import time
from dataclasses import dataclass, replace

import numpy as np
from results import record

import m5lgb
from m5lgb.cli.choices import choices
from m5lgb.data.classes import CLASSES, demand_classes
from m5lgb.data.panel import Panel
from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scored
from m5lgb.pipeline.fitting import fit_predict
from m5lgb.pipeline.recipe import Recipe

ORIGIN = 1913
HEADER = ["", "Series", "12 levels", "L12", "Baseline's L12", "Seconds", "Core-seconds", "Ratio"]


@dataclass(frozen=True)
class Measured:
    overall: float
    bottom: float
    seconds: float
    core_seconds: float


def measure(model: Recipe, panel: Panel) -> Measured:
    """WSPL if the method gives quantiles, else WRMSSE."""
    window = Window(panel, ORIGIN)
    history, wall, cores = window.history, time.perf_counter(), time.process_time()
    forecast = fit_predict(model, history)
    spent = time.perf_counter() - wall, time.process_time() - cores
    scores = Scored(window, forecast).in_full()
    metric = "wspl" if forecast.probabilities else "wrmsse"
    return Measured(scores[metric], scores["levels"][-1][metric], *spent)


def is_slow(model: Recipe) -> bool:
    return any(getattr(step, "seconds_per_series", 0) for step in model.used.values())


def sample(panel: Panel, count: int) -> Panel:
    rows = np.sort(np.random.default_rng(0).choice(len(panel), count, replace=False))
    return replace(panel.take(rows), levels=((), panel.keys))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5")
    parser.add_argument("names", nargs="*", help="as in model=benchmark/NAME; by default all")
    parser.add_argument("--sample", type=int, default=64, help="series for the slow methods")
    args = parser.parse_args()
    whole = m5lgb.read(args.m5)
    classes, panels = demand_classes(whole), {False: whole, True: sample(whole, args.sample)}
    print({name: int((classes == name).sum()) for name in CLASSES})
    rows = []
    baselines: dict[tuple[bool, str], Measured] = {}
    for name in args.names or choices("model/benchmark"):
        model = m5lgb.recipe(f"benchmark/{name}")
        slow, simple = is_slow(model), "quantile_ses" if name.startswith("quantile") else "ses"
        if (slow, simple) not in baselines:
            baselines[slow, simple] = measure(m5lgb.recipe(f"benchmark/{simple}"), panels[slow])
        baseline = baselines[slow, simple]
        own = baseline if name == simple else measure(model, panels[slow])
        cells = [f"`{name}`", f"{len(panels[slow]):,}", "" if slow else f"{own.overall:.3f}"]
        cells += [f"{own.bottom:.3f}", f"{baseline.bottom:.3f}", f"{own.seconds:.1f}"]
        cells += [f"{own.core_seconds:.1f}", f"{own.seconds / baseline.seconds:.2f}"]
        print(*cells, flush=True)
        rows.append(cells)
    if not args.names:
        record("benchmarks", HEADER, rows)


if __name__ == "__main__":
    main()

"""Score and time the benchmarks on M5 at origin 1913, and print a Markdown row for each."""

import argparse
import time
from dataclasses import replace

import numpy as np

import m5lgb
from m5lgb.data.classes import CLASSES, demand_classes
from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scored


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5")
    parser.add_argument("names", nargs="+", help="as in model=benchmark/NAME")
    parser.add_argument("--sample", type=int, help="score this many random series, with no sums")
    args = parser.parse_args()
    panel = m5lgb.read(args.m5)
    classes = demand_classes(panel)
    print({name: int((classes == name).sum()) for name in CLASSES})
    if args.sample:
        rows = np.sort(np.random.default_rng(0).choice(len(panel), args.sample, replace=False))
        panel = replace(panel.take(rows), levels=(panel.keys,))
    window = Window(panel, 1913)
    for name in args.names:
        model, history = m5lgb.recipe(f"benchmark/{name}"), replace(window.history)
        start = time.perf_counter()
        forecast = model.fit(history).predict(history)
        seconds, scores = time.perf_counter() - start, Scored(window, forecast).headline()
        print(
            f"| `{name}` | {scores['wspl'] or scores['wrmsse']:.3f} | {seconds:.1f} |", flush=True
        )


if __name__ == "__main__":
    main()

"""Three recipes and three baselines on M5's four standard folds, as a table and a chart.

Each fold is a process of its own. The time and memory are the last fold's, so only that one needs
an idle machine. It takes about two hours on two cores, and needs 20 GiB and the extra `pretrained`.
"""

import argparse
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from contestants import BASELINES, at_origin, scores, title
from m5_folds import STANDARD
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from results import ROOT, record

RECIPES = ["quick", "best", "thorough"]


class Result(NamedTuple):
    wrmsse: list[float]  # of each fold
    seconds: float
    gib: float

    def cells(self) -> list[str]:
        shown = (f"{score:.3f}" for score in (*self.wrmsse, fmean(self.wrmsse)))
        return [*shown, f"{self.seconds:,.0f}", f"{self.gib:.1f}"]


def result(name: str, m5: Path, runs: Path) -> Result:
    folds = [at_origin(name, origin, m5, runs) for origin in STANDARD]
    return Result([scores(run, m5)["wrmsse"] for run in folds], folds[-1].seconds, folds[-1].gib)


def chart(results: dict[str, Result]) -> Figure:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, (folds, seconds, _) in results.items():
        colour, side, gap = (
            ("tab:gray", "left", 7) if name in BASELINES else ("tab:blue", "right", -7)
        )
        axes.vlines(seconds, min(folds), max(folds), colour, alpha=0.35)
        axes.plot(seconds, fmean(folds), "o", color=colour)
        label, point = name.replace(" on ", "\non "), (seconds, fmean(folds))
        axes.annotate(label, point, (gap, 0), textcoords="offset points", ha=side, va="center")
    axes.set(xscale="log", xlabel="Seconds for one origin", ylabel="WRMSSE (lower is better)")
    axes.set_title("The mean of four folds, with a line from the best to the worst", loc="left")
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.margins(x=0.15)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path, help="the folder with M5's unpacked CSV files")
    parser.add_argument("runs", type=Path, help="a folder for the runs, which a rerun reuses")
    args = parser.parse_args()
    m5, runs = args.m5.absolute(), args.runs.absolute()
    results = {name: result(name, m5, runs) for name in [*RECIPES, *BASELINES]}
    header = ["WRMSSE", *map(str, STANDARD), "Mean", "Seconds", "Peak GiB"]
    record("score_against_time", header, [[title(n), *r.cells()] for n, r in results.items()])
    chart(results).savefig(ROOT / "docs/images/score-against-time.png", dpi=110)


if __name__ == "__main__":
    main()

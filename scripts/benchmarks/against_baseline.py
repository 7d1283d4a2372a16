"""Score, time and peak memory of m5lgb's recipes and of mlforecast, on M5's standard folds.

Each fold is a process of its own. The time and memory are the last fold's, so only that one needs
an idle machine. It takes about 45 minutes on two cores, and 20 GiB for the baseline.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import fmean

from contestants import at_origin, scores, title
from m5_folds import STANDARD
from measuring import costs
from results import record

BASELINE = "mlforecast"
HEADER = ["WRMSSE", *map(str, STANDARD), "Mean", "Seconds", "Ratio", "Peak GiB"]


def row(name: str, m5: Path, runs: Path) -> list[str]:
    folds = [at_origin(name, origin, m5, runs) for origin in STANDARD]
    wrmsse = [scores(run, m5)["wrmsse"] for run in folds]
    baseline = at_origin(BASELINE, STANDARD[-1], m5, runs)
    shown = (f"{score:.3f}" for score in (*wrmsse, fmean(wrmsse)))
    return [title(name), *shown, *costs(folds[-1], baseline)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path, help="the folder with M5's unpacked CSV files")
    parser.add_argument(
        "--contestants",
        nargs="+",
        default=["best", "quick", "store_tweedie"],
        help="recipes, or statsforecast",
    )
    parser.add_argument("--keep", type=Path, help="a folder for the runs, which a rerun reuses")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        m5, runs = args.m5.absolute(), (args.keep or Path(scratch)).absolute()
        record("speed", HEADER, [row(name, m5, runs) for name in [*args.contestants, BASELINE]])


if __name__ == "__main__":
    main()

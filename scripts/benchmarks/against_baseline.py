"""Score, time and peak memory of m5lgb's recipes and of mlforecast, on M5.

Each fold is a process of its own. The time and memory are the last fold's, so only that one needs
an idle machine. A fold takes about 15 minutes on two cores, and 20 GiB for the baseline.
"""

import argparse
import tempfile
from pathlib import Path

from contestants import at_origin, scores, title
from m5_folds import STANDARD
from measuring import costs
from results import record

BASELINE = "mlforecast"


def row(name: str, origins: list[int], m5: Path, runs: Path) -> list[str]:
    folds = [at_origin(name, origin, m5, runs) for origin in origins]
    wrmsse = (f"{scores(run, m5)['wrmsse']:.3f}" for run in folds)
    return [title(name), *wrmsse, *costs(folds[-1], at_origin(BASELINE, origins[-1], m5, runs))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path, help="the folder with M5's unpacked CSV files")
    parser.add_argument(
        "--contestants",
        nargs="+",
        default=["best", "quick", "store_tweedie"],
        help="recipes, or statsforecast",
    )
    parser.add_argument("--origins", type=int, nargs="+", default=STANDARD[-1:])
    parser.add_argument("--keep", type=Path, help="a folder for the runs, which a rerun reuses")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        m5, runs = args.m5.absolute(), (args.keep or Path(scratch)).absolute()
        rows = [row(name, args.origins, m5, runs) for name in [*args.contestants, BASELINE]]
    folds = (f"WRMSSE at {origin}" for origin in args.origins)
    record("speed", ["", *folds, "Seconds", "Ratio", "Peak GiB"], rows)


if __name__ == "__main__":
    main()

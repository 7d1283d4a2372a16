"""Score, time and peak memory of m5lgb and of the mlforecast baseline, one after the other.

Use an idle Linux or macOS machine with 20 GiB free: the baseline needs them.
"""

import argparse
import json
import tempfile
from pathlib import Path

from contestants import HERE, at_origin, scores, title
from measuring import Measured, costs, measure
from results import record

from m5lgb.ui.tables import Table, number
from m5lgb.ui.terminal import show

ORIGIN = 1913
HEADER = ["WRMSSE", "WSPL", "Seconds", "Ratio", "Peak GiB"]


def origin_row(name: str, m5: Path, runs: Path, baseline: Measured) -> list[str]:
    run = at_origin(name, ORIGIN, m5, runs)
    scored = scores(run, m5)
    return [title(name), number(scored["wrmsse"]), number(scored["wspl"]), *costs(run, baseline)]


def default_row(name: str, sales: Path, runs: Path, baseline: Measured) -> list[str]:
    """The command as it comes: four folds and the final fit."""
    job = [f"+experiment={name}", f"data.path={sales.absolute()}", "output=out"]
    run = measure(runs / f"{name} on {sales.name}", "-m", "m5lgb.train", *job)
    scored = json.loads((run.folder / "out/scores.json").read_text())
    means = (f"{scored[metric]:.4f}" for metric in ("wrmsse", "wspl"))
    return [f"`{name}` on {sales.name}", *means, *costs(run, baseline)]


def feature_table(ours: dict[str, float], theirs: dict[str, float]) -> Table:
    rows = [
        [
            name,
            f"{run['rows']:,}",
            str(run["columns"]),
            f"{run['features']:.1f}",
            f"{run['features'] / theirs['features']:.3f}",
        ]
        for name, run in (("mlforecast", theirs), ("m5lgb", ours))
    ]
    return Table(
        "The same features on every row", ["", "Rows", "Features", "Seconds", "Ratio"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path, help="the folder with M5's unpacked CSV files")
    parser.add_argument("--experiments", nargs="+", default=["best", "quick"])
    parser.add_argument("--also", type=Path, nargs="+", default=[], help="other sales for best")
    parser.add_argument("--keep", type=Path, help="a folder for the runs, which a rerun reuses")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        m5, runs = args.m5.absolute(), (args.keep or Path(scratch)).absolute()
        baseline = at_origin("mlforecast", ORIGIN, m5, runs)
        names = ["mlforecast", *args.experiments]
        record("speed", ["", *HEADER], [origin_row(name, m5, runs, baseline) for name in names])
        jobs = [("best", m5), ("quick", m5), *(("best", sales) for sales in args.also)]
        rows = [default_row(*job, runs, baseline) for job in jobs]
        record("speed_with_folds", ["", *HEADER], rows)
        features = measure(runs / "features", HERE / "all_features.py", m5)
        show(feature_table(features.printed, baseline.printed))


if __name__ == "__main__":
    main()

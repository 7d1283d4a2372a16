"""The scores of finished runs on M5: by fold, by step, and how well the quantiles hold."""

import argparse
from math import sqrt
from pathlib import Path
from statistics import fmean, stdev

import polars as pl
from results import record

from m5lgb.evaluation.scores import Scores
from m5lgb.runs.folder import STEPS, Run
from m5lgb.ui.tables import number

STANDARD = [1829, 1857, 1885, 1913]


def mean_scores(scores: Scores, origins: list[int]) -> str:
    """Empty unless the run has all of these folds."""
    folds = [fold for fold in scores["folds"] if fold["origin"] in origins]
    if len(folds) < len(origins):
        return ""
    return " / ".join(f"{fmean(fold[name] for fold in folds):.3f}" for name in ("wrmsse", "wspl"))


def record_folds(runs: dict[str, Scores], origins: list[int]) -> None:
    sets = {str(origin): [origin] for origin in STANDARD} | {"Mean of these four": STANDARD}
    sets[f"Mean of {len(origins)}, from {min(origins)}"] = origins
    rows = [[name, *(mean_scores(run, own) for run in runs.values())] for name, own in sets.items()]
    record("m5_folds", ["Origin", *runs], rows)


def record_steps(run: Run) -> None:
    """Only the steps that forecast every series, and so have a score at every level."""
    steps = run.table(STEPS).drop_nulls("level")
    steps = steps.filter(
        pl.len().over("step") == len(run.scores["levels"]), pl.col("kind") != "standardized"
    )
    means = steps.group_by("step", maintain_order=True).agg(pl.mean("wrmsse", "wspl"))
    rows = [[f"`{step}`", *map(number, values)] for step, *values in means.iter_rows()]
    record("m5_steps", ["After", "WRMSSE", "WSPL"], rows)


def worst_gap(scores: Scores, level: int) -> tuple[float, float]:
    """The level's largest miscalibration, and its standard error over the folds."""
    gaps = [abs(row["miscalibration"]) for row in scores["levels"][level]["quantiles"]]
    worst = gaps.index(max(gaps))
    shares = [fold["levels"][level]["quantiles"][worst]["below"] for fold in scores["folds"]]
    return max(gaps), stdev(shares) / sqrt(len(shares))


def record_calibration(scores: Scores) -> None:
    names = [f"L{level['level']}" for level in scores["levels"]]
    gaps, errors = zip(*(worst_gap(scores, level) for level in range(len(names))), strict=True)
    rows = {"Gap": gaps, "Standard error": errors}
    shown = [[name, *(f"{value:.3f}" for value in values)] for name, values in rows.items()]
    record("m5_calibration", ["", *names], shown)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("best", type=Path, help="a run of +experiment=best cv.folds=13")
    parser.add_argument("--thorough", type=Path, help="a run of +experiment=thorough")
    args = parser.parse_args()
    best = Run.open(args.best)
    runs = {"`best`": best.scores}
    if args.thorough:
        runs["`thorough`"] = Run.open(args.thorough).scores
    runs["Seasonal naive"] = best.scores["seasonal_naive"]
    record_folds(runs, [fold["origin"] for fold in best.scores["folds"]])
    record_steps(best)
    record_calibration(best.scores)


if __name__ == "__main__":
    main()

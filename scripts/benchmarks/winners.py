"""The winners' recipes and their two blends, on M5's four standard folds.

Each run has three folds, and its final forecast is that of the fourth. Runs that are already in the
folder are kept. On one core, all take about three hours.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import fmean

from m5_folds import STANDARD
from results import record

from m5lgb.cli.choices import choices
from m5lgb.commands.score import ScoreJob, score_file
from m5lgb.evaluation.scores import Scores
from m5lgb.reading.source import DataSettings
from m5lgb.runs.folder import Run

TRACKS = {"accuracy": "wrmsse", "uncertainty": "wspl"}
LAST = f"d_{STANDARD[-1]}"


def recipes(track: str) -> list[str]:
    names = (name for name in choices("experiment") if name.startswith(track))
    return sorted(names, key=lambda name: int(name.removeprefix(f"{track}_")[:-2]))


def cost_of(run: Path, command: str, *settings: str) -> dict[str, float]:
    """The processor's seconds and the peak memory of the command that makes `run`."""
    if not (file := run.with_suffix(".json")).exists():
        words = ["-m", f"m5lgb.{command}", *settings, f"output={run}", "tracking.enabled=false"]
        _, status, usage = os.wait4(subprocess.Popen([sys.executable, *words]).pid, 0)
        if status:
            sys.exit(f"{run.name} failed.")
        seconds = usage.ru_utime + usage.ru_stime
        file.write_text(json.dumps({"seconds": seconds, "gib": usage.ru_maxrss / 2**20}))
    return json.loads(file.read_text())


def folds_of(run: Path, m5: Path) -> list[Scores]:
    last = ScoreJob(file=run / "forecast.parquet", data=DataSettings(path=m5, until=LAST))
    return [*Run.open(run).scores["folds"], *score_file(last)["folds"]]


def score_cells(folds: list[Scores], metric: str) -> list[str]:
    cells = (f"{fold[metric]:.3f} ({fold['bias']:+.1%})" for fold in folds)
    return [*cells, f"{fmean(fold[metric] for fold in folds):.3f}"]


def track_rows(track: str, m5: Path, folder: Path) -> list[list[str]]:
    rows, metric, runs = [], TRACKS[track], [folder / name for name in recipes(track)]
    for run in runs:
        settings = f"+experiment={run.name}", f"data.path={m5}", f"data.until={LAST}", "cv.folds=3"
        cost = cost_of(run, "train", *settings)
        costs = f"{cost['seconds'] / 60 / len(STANDARD):.1f}", f"{cost['gib']:.1f}"
        rows.append([f"`{run.name}`", *score_cells(folds_of(run, m5), metric), *costs])
    cost_of(blend := folder / f"{track}_blend", "blend", f"runs=[{','.join(map(str, runs))}]")
    rows.append([f"Blend of these {len(runs)}", *score_cells(folds_of(blend, m5), metric), "", ""])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    parser.add_argument("folder", type=Path, help="for the runs")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    rows = [row for track in TRACKS for row in track_rows(track, args.m5, args.folder.absolute())]
    record("winners", ["", *map(str, STANDARD), "Mean", "Core-minutes an origin", "Peak GiB"], rows)


if __name__ == "__main__":
    main()

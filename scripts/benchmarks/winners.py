"""The winners' recipes and their two blends, at the last of M5's standard origins.

Runs that are already in the folder are kept. On one core, all take about 40 minutes.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from m5_folds import STANDARD
from results import record

from m5lgb.cli.choices import choices
from m5lgb.commands.score import ScoreJob, score_file
from m5lgb.reading.source import DataSettings

TRACKS = {"accuracy": "wrmsse", "uncertainty": "wspl"}
ORIGIN = f"d_{STANDARD[-1]}"
HEADER = ["Recipe", "Score", "Bias", "Core-minutes", "Peak GiB"]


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


def score_cells(run: Path, m5: Path, metric: str) -> list[str]:
    job = ScoreJob(file=run / "forecast.parquet", data=DataSettings(path=m5, until=ORIGIN))
    [fold] = score_file(job)["folds"]
    return [f"{fold[metric]:.4f}", f"{fold['bias']:+.1%}"]


def track_rows(track: str, m5: Path, folder: Path) -> list[list[str]]:
    rows, metric, runs = [], TRACKS[track], [folder / name for name in recipes(track)]
    for run in runs:
        job = f"+experiment={run.name}", f"data.path={m5}", f"data.until={ORIGIN}", "cv.folds=0"
        cost = cost_of(run, "train", *job)
        costs = f"{cost['seconds'] / 60:.1f}", f"{cost['gib']:.1f}"
        rows.append([f"`{run.name}`", *score_cells(run, m5, metric), *costs])
        print(*rows[-1], sep="\t", flush=True)
    cost_of(blend := folder / f"{track}_blend", "blend", f"runs=[{','.join(map(str, runs))}]")
    return [*rows, [f"Blend of these {len(runs)}", *score_cells(blend, m5, metric), "", ""]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    parser.add_argument("folder", type=Path, help="for the runs")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    rows = [row for track in TRACKS for row in track_rows(track, args.m5, args.folder.absolute())]
    record("winners", HEADER, rows)


if __name__ == "__main__":
    main()

"""One origin of a recipe on many times M5, from Parquet: on this machine, and on small clusters.

Use an idle Linux machine with 60 GB of free disk. Each Dask worker is bound to one core.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import polars as pl
from distributed import Client, LocalCluster
from measuring import Measured, measure
from parquet_m5 import write_chain
from results import record


class Case(NamedTuple):
    title: str
    times: int = 10
    recipe: str = "quick"
    workers: int = 0  # on Dask


CASES = {
    "local": Case("`quick`, ten times M5"),
    "larger": Case("`quick`, 30 times", times=30),
    "largest": Case("`quick`, 100 times", times=100),
    "best": Case("`best`, ten times", recipe="best"),
    "one": Case("`quick`, ten times, one Dask worker", workers=1),
    "two": Case("The same, two workers", workers=2),
    "killed": Case("The same, one killed while it writes", workers=2),
}
TABLES = {"size": ("larger", "largest", "best"), "size_on_dask": ("local", "one", "two", "killed")}
HEADER = ["", "Series", "Seconds", "Read", "Sum and fit", "Forecast", "Command's GiB", "As local"]
WORKER = ["-m", "distributed.cli.dask_worker", "--nthreads=1", "--no-nanny", "--no-dashboard"]
WORKER += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--memory-limit=0"]


def train(folder: Path, sales: Path, *more: str) -> Measured:
    recipe = CASES[folder.name].recipe
    job = [f"+experiment={recipe}", f"data.path={sales}", "cv.folds=0", "output=out", *more]
    return measure(folder, "-m", "m5lgb.train", *job)


@contextmanager
def cluster(workers: int) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """Its address, and its workers' processes."""
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as scheduler:
        address, quiet = scheduler.scheduler_address, subprocess.DEVNULL
        processes = [
            subprocess.Popen(
                ["taskset", "-c", str(core), sys.executable, *WORKER, address], stderr=quiet
            )
            for core in sorted(os.sched_getaffinity(0))[:workers]
        ]
        try:
            with Client(scheduler) as client:
                client.wait_for_workers(workers, timeout=120)
            yield address, processes
        finally:
            for process in processes:
                process.kill()


def kill_while_writing(worker: subprocess.Popen, run: Path) -> None:
    while len(list(run.glob("out/forecast.parquet/*"))) < 10 and worker.poll() is None:
        time.sleep(0.2)
    worker.kill()


def on_cluster(folder: Path, sales: Path) -> Measured:
    with cluster(CASES[folder.name].workers) as (address, workers):
        if folder.name == "killed":
            threading.Thread(target=kill_while_writing, args=(workers[0], folder)).start()
        run = train(folder, sales, "engine=dask", f"engine.address={address}")
        if (workers[0].poll() is not None) != (folder.name == "killed"):
            sys.exit("A worker was killed where none should be, or the reverse.")
    return run


def same_forecast(one: Path, other: Path) -> bool:
    ours, theirs = (sorted(run.glob("out/forecast.parquet/*")) for run in (one, other))
    return len(ours) == len(theirs) > 0 and all(
        pl.read_parquet(a).equals(pl.read_parquet(b)) for a, b in zip(ours, theirs, strict=True)
    )


def row(run: Measured) -> list[str]:
    case, local = CASES[run.folder.name], run.folder.with_name("local")
    manifest = json.loads((run.folder / "out/manifest.json").read_text())
    stages = [f"{manifest['seconds'][stage]:,.0f}" for stage in ("read", "fit", "predict")]
    same = str(same_forecast(run.folder, local)) if case.workers and local.exists() else ""
    series = manifest["data"]["summary"].split()[0]
    return [case.title, series, f"{run.seconds:,.0f}", *stages, f"{run.gib:.2f}", same]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--keep", type=Path, help="a folder for the sales and the runs")
    args, runs = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).absolute()
        for name in args.cases:
            case = CASES[name]
            if not (sales := folder / f"m5x{case.times}").exists():
                write_chain(args.m5, sales, case.times)
            runs.append((on_cluster if case.workers else train)(folder / name, sales))
        for table, names in TABLES.items():
            if rows := [row(run) for run in runs if run.folder.name in names]:
                record(table, HEADER, rows)


if __name__ == "__main__":
    main()

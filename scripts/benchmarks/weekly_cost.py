"""What `update` costs in a plan's first week, with an override for each series and day, and after
52 weeks.

    python scripts/benchmarks/weekly_cost.py FOLDER [RECIPE]

The sales are made: 500 series of one year. The model is never trained again. The default recipe
costs next to nothing, so that it hides none of the plan's own cost.
"""

import shutil
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import m5lgb
from m5lgb.runs import exports
from m5lgb.ui.terminal import say

STORES, ITEMS, HORIZON, WEEKS = 5, 100, 28, 52
ORIGIN = date(2023, 12, 31)
UNTRACKED = {"tracking": {"enabled": False}}
_TIMED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def rows(after: date, days: int) -> pl.DataFrame:
    """Return a row for each series and each of so many days."""
    dates = pl.DataFrame({"date": [after + timedelta(day + 1) for day in range(days)]})
    stores = pl.DataFrame({"store": [f"store {n}" for n in range(STORES)]})
    items = pl.DataFrame({"item": [f"item {n}" for n in range(ITEMS)]})
    return dates.join(stores, how="cross").join(items, how="cross")


def sales(after: date, days: int) -> pl.DataFrame:
    table = rows(after, days)
    return table.with_columns(units=np.random.default_rng(after.toordinal()).poisson(6, len(table)))


def measure(name: str, run: Path, week: int) -> None:
    """Print the CPU seconds and the peak MiB of the command, given that week's sales alone."""
    sales(ORIGIN + timedelta(weeks=week - 1), 7).write_csv(file := run.with_name("week.csv"))
    words = f"run={run}", f"data.path={file}", "retrain=never", "tracking.enabled=false"
    command = [sys.executable, "-c", _TIMED, sys.executable, "-m", "m5lgb", "update", *words]
    seconds, mebibytes = map(float, subprocess.check_output(command).split())
    say(f"{name}: {seconds:.1f} CPU seconds, {mebibytes:.0f} MiB")


def main(folder: Path, recipe: str = "benchmark/quantile_nb") -> None:
    first, overridden, old = (folder / name / "shop" for name in ("first", "overridden", "old"))
    history = m5lgb.read(sales(ORIGIN - timedelta(365), 365), horizon=HORIZON)
    m5lgb.train(recipe, history, folds=0, output=first, **UNTRACKED)
    for copy in (overridden, old):
        shutil.copytree(first, copy)
    changes = rows(ORIGIN, HORIZON).with_columns(factor=1.1)
    m5lgb.update(overridden, history, overrides=changes, **UNTRACKED)
    measure("First week", first, 1)
    measure(f"{len(changes):,} overrides", overridden, 1)
    exports.XLSX_ROWS = 0  # the weeks between need no workbook, which takes most of their time
    for week in range(WEEKS):
        latest = sales(ORIGIN + timedelta(weeks=week), 7)
        m5lgb.update(old, latest, retrain="never", **UNTRACKED)
    measure(f"After {WEEKS} weeks", old, WEEKS + 1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])

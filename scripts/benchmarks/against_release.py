"""The time and peak memory of the same commands in this checkout and at another commit.

Use an idle machine. Both run with the libraries that are installed now.
"""

import argparse
import compileall
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import Measured, measure
from results import ROOT

import m5lgb

HEADER = ["", "Seconds then", "Now", "Ratio", "Peak GiB then", "Now"]
NEWER_PERIODS = 7  # that `predict` and `update` see, and `train` does not
PLACES = {"src/m5lgb": "m5lgb", "conf": "m5lgb/conf", "features": "m5lgb/conf/features"}


def installed(commit: str, folder: Path) -> Path:
    """A folder for PYTHONPATH, laid out as that commit's wheel is."""
    if not (site := folder / "site").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = folder / "source.tar"
        subprocess.run(["git", "archive", "-o", archive, commit, *PLACES], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder / "source", filter="data")
        for source, place in PLACES.items():
            shutil.copytree(folder / "source" / source, site / place)
        compileall.compile_dir(site, quiet=1)
    return site


def commands(args: argparse.Namespace) -> Iterator[tuple[str, list[str]]]:
    """Each runs in a folder of its title, beside the others'."""
    for sales in args.small:
        trained, path = f"`best` on {sales.name}", f"data.path={sales.absolute()}"
        panel = m5lgb.read(sales)
        before, last = panel.dates[panel.periods - 1 - NEWER_PERIODS], panel.last_date
        yield trained, ["train", "+experiment=best", path, f"data.until={before}", "output=out"]
        run, newer = f"run='../{trained}/out'", [path, f"data.until={last}"]
        yield f"`predict` on {sales.name}", ["predict", run, *newer, "output=out"]
        yield f"`stock` on {sales.name}", ["stock", run, "lead_time=3", "review_period=7"]
        yield f"`update` on {sales.name}", ["update", run, *newer]
    for recipe, sales in args.origin:
        job = [f"+experiment={recipe}", f"data.path={Path(sales).absolute()}", "cv.folds=0"]
        yield f"One origin of `{recipe}` on {Path(sales).name}", ["train", *job, "output=out"]


def row(then: Measured, now: Measured) -> list[str]:
    seconds = f"{then.seconds:,.1f}", f"{now.seconds:,.1f}", f"{now.seconds / then.seconds:.2f}"
    return [now.folder.name, *seconds, f"{then.gib:.2f}", f"{now.gib:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--small", type=Path, nargs="+", default=[], help="sales for each command")
    parser.add_argument("--origin", nargs=2, action="append", default=[], help="a recipe and sales")
    parser.add_argument("--keep", type=Path, help="a folder for the runs, which a rerun reuses")
    args = parser.parse_args()
    print(*HEADER, sep="\t")
    with tempfile.TemporaryDirectory() as scratch:
        runs = (args.keep or Path(scratch)).absolute()
        site = str(installed(args.commit, runs / "then"))
        for title, (command, *settings) in commands(args):
            words = ["-m", f"m5lgb.{command}", *settings]
            then = measure(runs / "then" / title, *words, PYTHONPATH=site)
            print(*row(then, measure(runs / "now" / title, *words)), sep="\t", flush=True)


if __name__ == "__main__":
    main()

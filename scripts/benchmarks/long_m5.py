"""Write M5 as one long table, and time `inspect` on it against Polars' scan and sum by series."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measuring import measure

import m5lgb
from m5lgb.data.arrays import chunks

SUM = (
    "import sys, polars as pl; table = pl.scan_{}(sys.argv[1]); "
    "print(table.group_by('item_id', 'store_id').agg(pl.sum('units')).collect()['units'].sum())"
)


def write_long(panel: m5lgb.Panel, path: Path) -> int:
    """A row for each series and day that has a price. Gives their number."""
    rows = 0
    with path.open("wb") as file:
        for span in chunks(len(panel), 500):
            part = panel.take(span)
            table = part.series[np.repeat(np.arange(len(part)), part.periods)].with_columns(
                date=np.tile(part.dates[: part.periods], len(part)),
                units=part.sales.ravel().astype(int),
                price=part.prices.dense(0, part.periods).ravel(),
                snap=part.known["snap"].dense(0, part.periods).ravel().astype(int),
            )
            table = table.filter(pl.col("price").is_not_nan())
            table.write_csv(file, include_header=not rows)
            rows += table.height
    return rows


def compare(path: Path, scratch: Path) -> None:
    """Print the costs of both. A first scan brings the file into the system's cache."""
    kind = path.suffix.lstrip(".")
    for name in ("warm", "polars"):
        polars = measure(scratch / f"{name}-{kind}", "-c", SUM.format(kind), path)
    ours = measure(scratch / kind, "-m", "m5lgb", "inspect", f"data.path={path}", "output=out")
    print(f"{path.name}, {path.stat().st_size / 2**30:.2f} GiB")
    print(f"  Polars: {polars.seconds:.1f} s, {polars.gib:.2f} GiB")
    times = ours.seconds / polars.seconds
    print(f"  inspect: {ours.seconds:.1f} s, {ours.gib:.2f} GiB, {times:.1f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the tables for the next run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        if not (text := folder / "long.csv").exists():
            print(f"{write_long(m5lgb.read(args.m5), text):,} rows")
        if not (typed := folder / "long.parquet").exists():
            pl.scan_csv(text, try_parse_dates=True).sink_parquet(typed)
        for path in (text, typed):
            compare(path, Path(scratch))


if __name__ == "__main__":
    main()

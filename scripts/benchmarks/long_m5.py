"""Write M5 as one long CSV file, and measure the time and peak memory of reading it."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from against_baseline import measure

import m5lgb
from m5lgb.data.arrays import chunks

READ = "import sys, m5lgb; p = m5lgb.read(sys.argv[1]); print(p, p.sales.sum(dtype=float))"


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    panel = m5lgb.read(parser.parse_args().m5)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "long.csv")
        rows = write_long(panel, path)
        print(f"{rows:,} rows, {path.stat().st_size / 2**30:.2f} GiB")
        print("Written:", panel, panel.sales.sum(dtype=float))
        run = measure(Path(scratch, "reading"), "-c", READ, path)
        print("Read:", (run.folder / "log").read_text(), f"{run.seconds:.0f} s, {run.gib:.2f} GiB")


if __name__ == "__main__":
    main()

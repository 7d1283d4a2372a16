"""Write M5 with each store repeated under new names, to try m5lgb at a larger size."""

import argparse
import shutil
from pathlib import Path

import polars as pl


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path, help="the folder with M5's unpacked CSV files")
    parser.add_argument("output", type=Path)
    parser.add_argument("--times", type=int, default=10)
    args = parser.parse_args()
    args.output.mkdir()
    shutil.copy(args.m5 / "calendar.csv", args.output)
    for name in ("sales_train_evaluation.csv", "sell_prices.csv"):
        table = pl.read_csv(args.m5 / name, glob=False).drop("id", strict=False)
        with (args.output / name).open("wb") as file:
            for copy in range(args.times):
                renamed = table.with_columns(pl.col("store_id") + f"_{copy}")
                renamed.write_csv(file, include_header=not copy)


if __name__ == "__main__":
    main()

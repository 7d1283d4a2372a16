"""Write M5 as a chain would export it: a folder of Parquet for each store, a row for each sale.

With --times, each store is repeated under new names.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import polars as pl

import m5lgb


def sales_rows(store: m5lgb.Panel) -> pl.DataFrame:
    """By date, as they were rung up."""
    days, series = np.nonzero(store.sales.T)
    return store.series.drop("store_id")[series].with_columns(
        date=store.dates[days],
        units=store.sales[series, days].astype(np.int32),
        price=store.prices.at(series, days),
        snap=store.known["snap"].at(series, days).astype(np.int8),
    )


def write_chain(m5: Path, folder: Path, times: int) -> None:
    panel = m5lgb.read(m5)
    stores = panel.series["store_id"]
    for store in stores.unique():
        files = [folder / f"store_id={store}_{copy}" / "sales.parquet" for copy in range(times)]
        for file in files:
            file.parent.mkdir(parents=True)
        sales_rows(panel.take((stores == store).arg_true().to_numpy())).write_parquet(files[0])
        for file in files[1:]:
            shutil.copy(files[0], file)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--times", type=int, default=1)
    args = parser.parse_args()
    write_chain(args.m5, args.output, args.times)

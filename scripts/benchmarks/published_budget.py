"""`accuracy_1st` at budget=published beside budget=fast, on departments of M5's store CA_1.

Only its two members that pool by store and department run, since each pool then has the very rows
that it has in the whole recipe. `fast` gets the share of its rows that these series would get.
"""

import argparse
import time
from pathlib import Path

import polars as pl
from results import record

import m5lgb

M5_SERIES, FAST_ROWS = 30_490, 1_500_000
MEMBERS = [
    f"{pool}_{strategy}"
    for pool in ("store", "category", "department")
    for strategy in ("recursive", "direct")
]
RUN = [name for name in MEMBERS if name.startswith("department")]


def row(title: str, recipe: str, sales: m5lgb.Panel, *settings: str) -> list[str]:
    others = (f"++model.items.weights.{name}=0" for name in MEMBERS if name not in RUN)
    start = time.process_time()
    backtest = m5lgb.backtest(m5lgb.recipe(recipe, *others, *settings), sales, folds=1)
    minutes, by_level = (time.process_time() - start) / 60, backtest.scores["wrmsse"]
    bias = backtest.frame().select(pl.sum("mean") / pl.sum("actual") - 1).item()
    cells = [title, f"{by_level[0]:.3f}", f"{by_level[-1]:.3f}", f"{bias:+.1%}", f"{minutes:.1f}"]
    print(cells, flush=True)
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    parser.add_argument("--departments", nargs="+", default=["FOODS_3"])
    args = parser.parse_args()
    sales = m5lgb.read(args.m5, only={"store": ["CA_1"], "department": args.departments})
    count = FAST_ROWS * len(sales) // M5_SERIES
    share = [f"model.items.members.{name}.rows.count={count}" for name in RUN]
    undivided = [f"model.items.members.{name}.effects=null" for name in RUN]
    rows = [
        row("`fast`", "accuracy_1st", sales, *share),
        row("`fast`, with the calendar left in", "accuracy_1st", sales, *share, *undivided),
        row("`published`", "accuracy_1st", sales, "budget=published"),
    ]
    record("published", ["", "WRMSSE of the total", "Of the series", "Bias", "Core-minutes"], rows)


if __name__ == "__main__":
    main()

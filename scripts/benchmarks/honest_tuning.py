"""Whether what `tune` recommends beats the default recipe on later folds that no study saw.

The sets' folder is that of real_sets.py. Each study ends before the later folds begin.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

import m5lgb
from m5lgb.cli.arguments import parse
from m5lgb.cli.compose import compose


def sales_sets(args: argparse.Namespace) -> Iterator[tuple[str, Any]]:
    if args.field:
        tasks = json.loads((args.field / "tasks.json").read_text(encoding="utf-8"))
    for name in args.sets:
        task, sales = tasks[name], pl.read_parquet(args.field / f"{name}.parquet")
        columns = {role: task[role] for role in ("keys", "known", "attributes")}
        columns |= {"date": "date", "units": "units"}
        columns["price"] = "price" if task["price_planned"] else "none"
        sales = sales.cast({"date": pl.Date} | dict.fromkeys(task["keys"], pl.String))
        sales = sales.drop([] if task["price_planned"] else ["price"], strict=False)
        yield name, m5lgb.read(sales, horizon=task["horizon"], columns=columns)
    if args.m5:
        only = {"store": [args.store]} | (
            {"department": args.departments} if args.departments else {}
        )
        yield " ".join(["M5", args.store, *args.departments]), m5lgb.read(args.m5, only=only)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--m5", type=Path, help="M5's folder or zip")
    parser.add_argument("--store", default="CA_1")
    parser.add_argument("--departments", nargs="*", default=[], help="by default the whole store")
    parser.add_argument("--field", type=Path, help="the folder of real sets")
    parser.add_argument("--sets", nargs="*", default=[], help="names in that folder")
    parser.add_argument("--spaces", nargs="+", default=["lightgbm"], help="as in sweep=")
    parser.add_argument("--overrides", nargs="*", default=[], help="changes to store_tweedie")
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--folds", type=int, default=4, help="the study's, with the held-out one")
    parser.add_argument("--later", type=int, default=3, help="folds that no study sees")
    args = parser.parse_args()
    if args.sets and not args.field:
        parser.error("--sets needs --field")
    default = m5lgb.recipe("store_tweedie", *args.overrides)
    ratios: dict[str, list[float]] = {space: [] for space in args.spaces}
    print(
        "| Sales | Space | Held-out gain | Default, later | Recommended, later |\n"
        + "|---" * 5
        + "|"
    )
    for name, sales in sales_sets(args):
        before = m5lgb.backtest(default, sales, folds=args.later).wrmsse
        past = sales.cut(sales.periods - args.later * sales.horizon)
        for space in args.spaces:
            with TemporaryDirectory() as folder:
                study = m5lgb.tune(
                    default,
                    past,
                    compose("tune", parse([f"sweep={space}"]))["sweep"],
                    trials=args.trials,
                    folds=args.folds,
                    output=folder,
                    tracking={"enabled": False},
                )
            is_default = study.recipe == default
            after = before if is_default else m5lgb.backtest(study.recipe, sales, args.later).wrmsse
            ratios[space].append(after / before)
            row = f"{name} | {space} | {study.gain:.1%} | {before:.4f} | {after:.4f}"
            print(f"| {row}{', the default' * is_default} |", flush=True)
    for space, own in ratios.items():
        print(f"{space}: recommended over default, geometric mean: {geometric_mean(own):.3f}")


if __name__ == "__main__":
    main()

"""`best` and its kin on several sets of real sales, as ratios to Chronos-2's quantile loss.

The folder has NAME.parquet for each set, with its keys, date, units and other columns. tasks.json
gives each set's keys, known columns, attributes, horizon, cutoffs and owner, and reference.csv has
the `wql` of the `model` Chronos-2 on each `set`.
"""

import argparse
import json
from collections.abc import Iterator
from datetime import date
from math import log, sqrt
from pathlib import Path
from statistics import fmean, geometric_mean, stdev
from typing import Any, NamedTuple

import polars as pl
from leave_one_out import WITHOUT
from results import record

import m5lgb
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import fit_predict
from m5lgb.runs.forecast_table import to_table
from m5lgb.ui.tables import number

DECILES = [tenths / 10 for tenths in range(1, 10)]
UNITS, DATE = pl.col("units"), pl.col("date")
BUSY = 10  # a period's units, under which a count lies on a quantile too often to judge a band
FEWEST_BUSY = 200


class Score(NamedTuple):
    loss: float
    in_band: float | None


def origins(task: dict[str, Any], sales: pl.DataFrame) -> Iterator[tuple[Any, pl.DataFrame]]:
    """The panel at each cutoff, and the sales that followed, with each series' recent mean."""
    keys, horizon = task["keys"], task["horizon"]
    columns = {name: task[name] for name in ("keys", "known", "attributes")}
    columns |= {"date": "date", "units": "units", "price": "price" if "price" in sales else "none"}
    planned = task["known"] + ["closed"] * bool(task["closed"]) + ["price"] * task["price_planned"]
    for cutoff in map(date.fromisoformat, task["cutoffs"]):
        past = sales.filter(cutoff >= DATE)
        ahead = sales.filter(cutoff < DATE).filter(DATE.rank("dense") <= horizon)
        ahead = ahead.join(past.drop_nulls("units"), keys, "semi")
        plan = ahead.select(*keys, "date", *planned) if planned else None
        recent = past.filter(DATE.rank("dense", descending=True) <= horizon)
        usual = recent.group_by(keys).agg(usual=UNITS.mean())
        truth = ahead.select(*keys, "date", "units").drop_nulls().join(usual, keys, "left")
        yield m5lgb.read(past, horizon=horizon, columns=columns, future=plan), truth


def score(rows: pl.DataFrame) -> Score:
    """Twice the mean pinball loss over the units sold, and the share inside the 80% band."""
    misses = {p: UNITS - pl.col(f"q{p}") for p in DECILES}
    pinball = pl.mean_horizontal(miss * (p - (miss < 0)) for p, miss in misses.items())
    inside = rows.filter(pl.col("usual") >= BUSY).select(UNITS.is_between("q0.1", "q0.9"))
    in_band = inside.mean().item() if inside.height >= FEWEST_BUSY else None
    return Score(rows.select(2 * pinball.sum() / UNITS.sum()).item(), in_band)


def scores(
    task: dict[str, Any], file: Path, recipes: dict[str, list[str]], work: Work
) -> dict[str, Score]:
    sales = pl.read_parquet(file).cast({"date": pl.Date} | dict.fromkeys(task["keys"], pl.String))
    rows: dict[str, list[pl.DataFrame]] = {name: [] for name in recipes}
    for panel, truth in origins(task, sales):
        for name, words in recipes.items():
            recipe = m5lgb.recipe(*words, f"quantiles={DECILES}")
            table = to_table(panel, fit_predict(recipe, panel, work))
            series = table.filter(pl.col("level") == pl.max("level"))
            rows[name].append(truth.join(series, [*task["keys"], "date"]))
            assert rows[name][-1].height == truth.height, f"{name} left out some of {file.stem}"
    return {name: score(pl.concat(parts)) for name, parts in rows.items()}


def over_chronos(
    folder: Path, recipes: dict[str, list[str]], work: Work
) -> dict[str, dict[str, Score]]:
    """By each set's title, and then by recipe."""
    reference = pl.read_csv(folder / "reference.csv").filter(model="Chronos-2")
    chronos, found = dict(reference.select("set", "wql").rows()), {}
    for name, task in json.loads((folder / "tasks.json").read_text(encoding="utf-8")).items():
        own = scores(task, folder / f"{name}.parquet", recipes, work)
        title = f"`{name}`, {task['frequency']}: {task['owner']}"
        found[title] = {key: Score(s.loss / chronos[name], s.in_band) for key, s in own.items()}
        print(name, found[title], flush=True)
    return found


def overall(found: dict[str, dict[str, Score]], recipe: str) -> list[str]:
    """The geometric mean of the ratios, and the band's mean distance from 80%."""
    own = [by_recipe[recipe] for by_recipe in found.values()]
    gap = fmean(abs(one.in_band - 0.8) for one in own if one.in_band is not None)
    return [f"{geometric_mean(one.loss for one in own):.3f}", f"{gap:.3f}"]


def change(found: dict[str, dict[str, Score]], recipe: str) -> str:
    """The mean change of the loss from the whole recipe's, and its standard error over the sets."""
    changes = [log(own[recipe].loss / own["nothing"].loss) for own in found.values()]
    return f"{fmean(changes):+.1%} ± {stdev(changes) / sqrt(len(changes)):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--leave-out", action="store_true", help="`best` without each step")
    parser.add_argument("--keep", type=Path, help="a folder for the fits, which a rerun reuses")
    parser.add_argument("--also", nargs="*", default=["quick", "thorough"], help="beside `best`")
    args = parser.parse_args()
    work = Work(folder=args.keep)
    if args.leave_out:
        recipes = {name: ["best", *overrides] for name, overrides in WITHOUT.items()}
        found = over_chronos(args.folder, recipes, work)
        rows = [[n[0].upper() + n[1:], change(found, n), overall(found, n)[1]] for n in recipes]
        record("left_out", ["Left out", "Change of the loss", "Gap of the 80% band"], rows)
        return
    names = ["best", *args.also]
    found = over_chronos(args.folder, {name: [name] for name in names}, work)
    rows = [
        [title, *(f"{one.loss:.3f}" for one in own.values()), number(own["best"].in_band, ".0%")]
        for title, own in found.items()
    ]
    losses, gaps = zip(*(overall(found, name) for name in names), strict=True)
    rows += [["Geometric mean", *losses, ""], ["Gap of the 80% band", *gaps, ""]]
    record("real_sets", ["Sales", *(f"`{name}`" for name in names), "In `best`'s 80% band"], rows)


if __name__ == "__main__":
    main()

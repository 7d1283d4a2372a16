"""`best` without each of its steps and rules in turn, on the folds of one sales file."""

import argparse
from statistics import fmean

import m5lgb
from m5lgb.evaluation.folds import Folds
from m5lgb.evaluation.scores import Scored
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import fit_predict

WITHOUT = {
    "nothing": [],
    "the screen": ["model.screen=null"],
    "the series' own calendars": ["model.calendar.own=false"],
    "the Tweedie trees": ["model.series.weights.items=0", "model.series.backtests=0"],
    "the standardized forecast of the series": [
        "model.series.members.standardized=null",
        "model.combine.members.standardized=null",
    ],
    "its trees": ["model.standardized.trees=null"],
    "the networks' tuning": ["model.standardized.tuning.steps=0"],
    "two of the three networks": ["model.standardized.networks=1"],
    "learned weights of means": ["model.series.backtests=0"],
    "the groups": ["model.reconcile.method=bottom_up"],
    "learned weights of quantiles, and the stretch": ["model.combine.backtests=0"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sales")
    parser.add_argument("--folds", type=int, default=4)
    args = parser.parse_args()
    panel, work = m5lgb.read(args.sales), Work()  # one Work, so that the recipes share their fits
    windows = Folds(folds=args.folds).windows(panel)
    print("| Without | WRMSSE | WSPL |\n|---|---|---|")
    for name, overrides in WITHOUT.items():
        recipe = m5lgb.recipe("best", *overrides)
        folds = [Scored(w, fit_predict(recipe, w.history, work)).headline() for w in windows]
        means = (fmean(fold[metric] for fold in folds) for metric in ("wrmsse", "wspl"))
        print(f"| {name} | " + " | ".join(f"{mean:.4f}" for mean in means) + " |", flush=True)


if __name__ == "__main__":
    main()

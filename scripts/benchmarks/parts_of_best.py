"""What each part of `best` contributes on M5's standard folds, as Markdown rows."""

import argparse
from pathlib import Path
from statistics import fmean

import m5lgb
from m5lgb.engines.work import Work
from m5lgb.evaluation.folds import windows
from m5lgb.evaluation.scores import Scored
from m5lgb.models.base import Forecaster
from m5lgb.models.screening.screen import screened


def variants() -> dict[str, Forecaster]:
    best = m5lgb.recipe("best")
    return {
        "`items` alone": best.items,
        "`series`: with the quantile trees' means": best.series,
        "`reconcile`: moved to the groups": best.reconcile,
        "`intervals.items`: a negative binomial at every level": best.intervals.items,
        "`intervals.groups`: the t law for the groups": best.intervals.groups,
        "`combine`: with the quantile trees' quantiles": best,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5")
    parser.add_argument("cache", type=Path, help="as cache= in train, so that members fit once")
    args = parser.parse_args()
    work, models = Work(folder=args.cache), variants()
    scores: dict[str, list[dict]] = {name: [] for name in models}
    for window in windows(m5lgb.read(args.m5), 4):
        history = screened(m5lgb.recipe("best"), window.history)
        for name, model in models.items():
            forecast = model.fit(history, work).predict(history, work)
            scores[name].append(Scored(window, forecast).headline())
    for name, folds in scores.items():
        wspl = f"{fmean(fold['wspl'] for fold in folds):.4f}" if folds[0]["wspl"] else ""
        print(f"| {name} | {fmean(fold['wrmsse'] for fold in folds):.4f} | {wspl} |")


if __name__ == "__main__":
    main()

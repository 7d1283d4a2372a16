"""What each part of `best` contributes on M5's standard folds, as Markdown rows."""

import argparse
from pathlib import Path
from statistics import fmean

import m5lgb
from m5lgb.engines.work import Work
from m5lgb.evaluation.folds import windows
from m5lgb.evaluation.scores import Scored
from m5lgb.models.base import Forecaster


def variants() -> dict[str, Forecaster]:
    best = m5lgb.recipe("best")
    counts, adjusted = best.intervals.items, best.reconcile

    def guided_by(*names: str) -> Forecaster:
        left_out = {name: 0 for name in adjusted.guide.members if name not in names}
        return adjusted.replace(
            guide=adjusted.guide.replace(weights=adjusted.guide.weights | left_out)
        )

    return {
        "Item model alone": adjusted.base,
        "Moved to the plain group trees": guided_by("plain_trees"),
        "Moved to the cleared group trees": guided_by("cleared_trees"),
        "Moved to the level regression": guided_by("regression"),
        "Moved to all three, negative binomial at every level": counts,
        "With the t law for the groups: `best`": best,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5")
    parser.add_argument("cache", type=Path, help="as cache= in train, so that members fit once")
    args = parser.parse_args()
    work, models = Work(folder=args.cache), variants()
    scores: dict[str, list[dict]] = {name: [] for name in models}
    for window in windows(m5lgb.read(args.m5), 4):
        for name, model in models.items():
            forecast = model.fit(window.history, work).predict(window.history, work)
            scores[name].append(Scored(window, forecast).headline())
    for name, folds in scores.items():
        wspl = f"{fmean(fold['wspl'] for fold in folds):.4f}" if folds[0]["wspl"] else ""
        print(f"| {name} | {fmean(fold['wrmsse'] for fold in folds):.4f} | {wspl} |")


if __name__ == "__main__":
    main()

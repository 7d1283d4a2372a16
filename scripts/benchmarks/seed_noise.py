"""How often `compare`'s verdict takes a change of seed for a difference, and finds a real gain.

A recipe is backtested on 730 series of M5 with many seeds. Pairs of them go through the interval
that `compare` uses. A gain is planted by shrinking every error, and so the score, by 3%.
"""

import argparse
import json
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl

import m5lgb
from m5lgb.evaluation.paired import paired_difference

SLICE = {"store": ["CA_1", "TX_1"], "department": ["FOODS_1", "HOBBIES_2"]}
RUNS, GAIN, HORIZON = 10, 0.03, 28
DRAWS = 500  # of two runs with no seed in common


def fold_scores(sales: m5lgb.Panel, seed: int, folds: int) -> list[float]:
    recipe = m5lgb.recipe("store_tweedie", {"model.rows.count": 100_000, "model.seed": seed})
    levels = m5lgb.backtest(recipe, sales, folds).scores
    return levels.group_by("origin").agg(pl.mean("wrmsse")).sort("origin")["wrmsse"].to_list()


def found(pairs: list[tuple[np.ndarray, np.ndarray]], *verdicts: str) -> str:
    origins = [HORIZON * fold for fold in range(pairs[0][0].shape[1])]
    given = [paired_difference(*pair, origins, HORIZON)["verdict"] for pair in pairs]
    return f"{sum(verdict in verdicts for verdict in given)} of {len(pairs)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5", type=Path)
    parser.add_argument("scores", type=Path, help="a JSON file that keeps the seeds' scores")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folds", type=int, default=3)
    args = parser.parse_args()
    sales = m5lgb.read(args.m5, only=SLICE)
    scores = json.loads(args.scores.read_text()) if args.scores.exists() else []
    for seed in range(len(scores), RUNS * args.repeats):
        scores.append(fold_scores(sales, seed, args.folds))
        args.scores.write_text(json.dumps(scores))
    print(f"WRMSSE {np.mean(scores):.3f}, deviation by seed {np.mean(scores, 1).std(ddof=1):.3f}")
    for repeats in (1, args.repeats):
        runs = np.reshape(scores[: RUNS * repeats], (RUNS, repeats, -1))
        same = [(run * (1 - GAIN), run) for run in runs]
        print(f"repeats={repeats}")
        print("  Seeds alone differ:", found(list(combinations(runs, 2)), "a gain", "a loss"))
        print("  Gain, with the same seeds:", found(same, "a gain"))
    rng = np.random.default_rng(0)
    for repeats in (count for count in (1, 3, 5, 10, 15) if 2 * count <= len(scores)):
        drawn = (rng.permutation(scores) for _ in range(DRAWS))
        pairs = [(seeds[:repeats] * (1 - GAIN), seeds[-repeats:]) for seeds in drawn]
        print(f"Gain, with other seeds and repeats={repeats}:", found(pairs, "a gain"))


if __name__ == "__main__":
    main()

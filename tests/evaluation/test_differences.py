import json
import re
from itertools import combinations

import numpy as np
import pytest
import scipy

import m5lgb
from m5lgb.evaluation.paired import paired_difference
from support import json_of, sales_table

UNTRACKED = {"tracking": {"enabled": False}}
ORIGINS = [7, 14, 21, 28]


def verdicts(pairs):
    return np.array([paired_difference(*pair, ORIGINS, 7)["verdict"] for pair in pairs])


def noisy_runs(seeds, seed_effect):
    """Scores on folds of unlike difficulty, with noise of each fit and of each seed."""
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.01, (30, seeds, 4)) + rng.normal(0, seed_effect, (30, seeds, 1))
    return np.array([0.7, 0.6, 0.9, 0.8]) + noise


@pytest.mark.parametrize(("seeds", "seed_effect"), [(1, 0), (3, 0), (3, 0.02)])
def test_runs_that_differ_only_by_chance_are_seldom_told_apart(seeds, seed_effect):
    found = verdicts(combinations(noisy_runs(seeds, seed_effect), 2))
    assert np.mean(found != "no clear difference") <= 0.1


def test_repeats_find_a_gain_of_three_percent_that_one_seed_often_misses():
    def share_found(seeds):
        pairs = combinations(noisy_runs(seeds, 0), 2)
        return np.mean(verdicts((0.97 * run, other) for run, other in pairs) == "a gain")

    assert share_found(1) < 0.8 < share_found(5)


def test_one_seed_and_equal_means_give_the_paired_t_interval_which_overlapping_folds_widen():
    run, other = noisy_runs(1, 0)[:2]
    run += other.mean() - run.mean()
    found = paired_difference(run, other, ORIGINS, 7)
    expected = scipy.stats.ttest_rel(run[0], other[0]).confidence_interval()
    assert (found["low"], found["high"]) == pytest.approx(tuple(expected))
    assert paired_difference(run, other, ORIGINS, 14)["high"] > found["high"]
    assert paired_difference(run[:, :1], other[:, :1], [7], 7)["verdict"] == "too few folds to tell"


def test_a_gain_in_proportion_to_each_folds_error_is_found_on_two_folds():
    baseline = np.array([[0.6, 1.2]])
    assert paired_difference(0.97 * baseline, baseline, [7, 14], 7)["verdict"] == "a gain"


def test_compare_says_which_run_gains_and_counts_one_stores_sums_once():
    sales = m5lgb.read(sales_table(stores=["north"], items=list("abcdef")), horizon=7)
    names = ("quantile_naive", "quantile_nb")
    runs = [m5lgb.train(f"benchmark/{name}", sales, 8, **UNTRACKED) for name in names]
    result = m5lgb.compare(runs, stock={"holding_cost": 0.25})
    assert "quantile_nb against quantile_naive: a gain. WSPL" in result.summary
    row = result.table.filter(metric="wspl", name="quantile_nb").row(0, named=True)
    assert row["difference"] == pytest.approx(runs[1].wspl - runs[0].wspl)
    assert result.details["metrics"]["wspl"]["ranks"][0]["series"] == 7
    page = result.path.read_text(encoding="utf-8")
    assert "costs 25% of its value" in page
    charts = map(json.loads, re.findall(r'application/json">(\{"layout.*?)</script>', page))
    traces = [trace for chart in charts for trace in chart["traces"] if "name" in trace]
    assert len({(trace["name"], trace["line"]["color"]) for trace in traces}) == 3


def test_repeats_are_backtests_with_other_seeds_and_compare_averages_them():
    sales = m5lgb.read(sales_table(), horizon=7)

    def trees(seed):
        changes = {"model.rounds": 3, "model.rows.count": 300, "model.seed": seed}
        return m5lgb.recipe("store_tweedie", changes)

    run = m5lgb.train(trees(0), sales, 2, repeats=2, **UNTRACKED)
    scores = [m5lgb.backtest(trees(seed), sales, 2).wrmsse for seed in (0, 1000)]
    (repeat,) = json_of(run.path, "repeats.json")["seeds"]
    assert [run.wrmsse, np.mean([fold["wrmsse"] for fold in repeat])] == pytest.approx(scores)
    assert scores[0] != scores[1]
    own = m5lgb.compare([run]).table.drop_nulls("verdict")
    assert own["score"][0] == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("step", [None, 3])
def test_score_takes_each_cutoff_as_a_fold(step):
    sales = m5lgb.read(sales_table(), horizon=7)
    result = m5lgb.backtest("benchmark/quantile_nb", sales, 3, step=step)
    frame = result.frame(own_names=True).reverse()
    assert m5lgb.score(frame, sales).details["wrmsse"] == pytest.approx(result.wrmsse)
    assert m5lgb.score(result.forecasts, sales).details["wspl"] == pytest.approx(result.wspl)

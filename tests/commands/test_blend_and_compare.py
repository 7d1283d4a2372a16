import json
from pathlib import Path

import numpy as np
import pytest

from support import (
    UNTRACKED,
    command,
    forecast_of,
    manifest_of,
    refusal,
    sales_table,
    scores_of,
)

pytestmark = pytest.mark.slow

TRAIN = ["train", "data.path=s.csv", "cv.folds=3", UNTRACKED]


def train_both(table, suffix=""):
    table.write_csv("s.csv")
    for folder, name in (("a", "quantile_snaive"), ("b", "quantile_nb")):
        command(*TRAIN, f"model=benchmark/{name}", f"output={folder}{suffix}")


@pytest.fixture(autouse=True)
def _runs(_own_folder):
    train_both(sales_table())


def test_given_weights_mix_means_and_quantiles_and_the_blend_predicts():
    command("blend", "runs=[a,b]", "weights=[3,1]", "output=o", UNTRACKED)
    for column in ("mean", "q0.975"):
        expected = 0.75 * forecast_of("a")[column] + 0.25 * forecast_of("b")[column]
        np.testing.assert_allclose(forecast_of("o")[column], expected, rtol=1e-6)
    command("predict", "run=o", "output=p", UNTRACKED)
    assert forecast_of("p").equals(forecast_of("o"))


def test_fitted_weights_of_a_fold_come_from_earlier_folds_only():
    table = sales_table()
    late = table["date"] > table["date"].unique().sort()[111]
    train_both(table.with_columns(units=table["units"] * (1 + late.cast(int))), suffix="2")
    command("blend", "runs=[a,b]", "method=fitted", "output=o", UNTRACKED)
    command("blend", "runs=[a2,b2]", "method=fitted", "output=o2", UNTRACKED)
    own, other = (manifest_of(folder)["weights"] for folder in ("o", "o2"))
    assert list(own["56"]["mean"].values()) == [0.5, 0.5]
    assert own["112"] == other["112"] != own["56"]
    assert own["final"] != other["final"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("cv.folds=2", "fold origins"),
        ("data.until=d_130", "130 days"),
        ("horizon=7", "horizon"),
        ("data.country=US", "events"),
    ],
)
def test_runs_that_differ_are_refused_with_the_difference(capsys, change, named):
    command(*TRAIN, "model=benchmark/naive", change, "output=c")
    assert named in refusal(capsys, "blend", "runs=[a,c]", UNTRACKED)
    assert named in refusal(capsys, "compare", "runs=[a,c]", UNTRACKED)


@pytest.mark.parametrize("benchmark", [[], ["benchmark=a"], ["benchmark=quantile_snaive"]])
def test_compare_gives_the_runs_scores_and_their_gain(benchmark):
    command("compare", "runs=[a,b]", *benchmark, "output=c", UNTRACKED)
    table = json.loads(Path("c/compare.json").read_text())["metrics"]["wspl"]
    own = next(row for row in table["runs"] if row["name"] == "quantile_nb")
    a, b = (scores_of(folder)["wspl"] for folder in "ab")
    assert (own["score"], own["gain"]) == pytest.approx((b, 1 - b / a))
    assert np.mean(list(own["quantiles"].values())) == pytest.approx(b)
    assert own["classes"]["smooth"] == pytest.approx(own["levels"]["L4 store x item"])
    assert table["ranks"][0]["name"] == "quantile_nb"


def compared(*words):
    command("compare", *words, "output=page", UNTRACKED)
    return json.loads(Path("page/compare.json").read_text())["metrics"]


def test_compare_scores_only_the_quantiles_that_all_runs_have():
    command(*TRAIN, "model=benchmark/quantile_nb", "quantiles=[0.005,0.6,0.995]", "output=tails")
    runs = compared("runs=[b,tails]")["wspl"]["runs"]
    assert all(list(run["quantiles"]) == ["0.005", "0.995"] for run in runs)
    first, second = (run["score"] for run in runs if "quantile_nb" in run["name"])
    assert first == pytest.approx(second)
    command(*TRAIN, "model=benchmark/quantile_nb", "quantiles=[0.6]", "output=other")
    assert list(compared("runs=[b,other]")) == ["wrmsse"]


def test_compare_shows_no_time_for_a_run_that_reused_tasks():
    for name in ("fresh", "again"):
        command(*TRAIN, "model=benchmark/ses", "cache=tasks", f"output={name}", f"name={name}")
    runs = compared("runs=[fresh,again]", "benchmark=SBA")["wrmsse"]["runs"]
    timed = {run["name"] for run in runs if run["seconds_per_origin"]}
    assert timed == {"fresh", "sba (benchmark)"}


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        ("rank_levels=[]", "levels 1 to 4"),
        ("rank_levels=[9]", "rank_levels="),
        ("benchmark=imap", "Did you mean 'imapa'"),
    ],
)
def test_compare_names_a_mistaken_setting(capsys, mistake, hint):
    assert hint in refusal(capsys, "compare", "runs=[a,b]", mistake, UNTRACKED)


def test_best_by_level_takes_what_did_best_on_the_folds_before(capsys):
    command("blend", "runs=[b,a]", "method=best_by_level", "output=o", UNTRACKED)
    choices, runs = manifest_of("o")["choices"], {manifest_of(f)["name"]: f for f in "ba"}
    assert set(choices["56"]["mean"]) == {"quantile_nb"}
    assert len({*choices["final"]["mean"]}) == 2
    assert "do not add up" in capsys.readouterr().err
    for level, name in enumerate(choices["final"]["mean"]):
        scores = {n: scores_of(f)["levels"][level] for n, f in runs.items()}
        assert name == min(scores, key=lambda n: scores[n]["wrmsse"])
        top = min(scores, key=lambda n: scores[n]["quantiles"][-1]["wspl"])
        assert choices["final"]["quantiles"][level][-1] == top
        own, taken = (forecast_of(f).filter(level=level + 1)["mean"] for f in ("o", runs[name]))
        assert own.equals(taken)
    command("predict", "run=o", "output=p", UNTRACKED)
    assert forecast_of("p").equals(forecast_of("o"))


def test_comparison_ranks_by_quantile_and_class_and_costs_each_runs_service():
    command("compare", "runs=[b]", "benchmark=a", "stock.lead_time=2", "output=c", UNTRACKED)
    command("stock", "run=b", "lead_time=2", UNTRACKED)
    found = json.loads(Path("c/compare.json").read_text())
    table = found["metrics"]["wspl"]
    assert table["ranks_by_class"]["smooth"][0]["series"] == found["class_counts"]["smooth"] > 0
    # Seasonal naive's normal tails are far too wide at the lowest quantile.
    assert table["ranks_by_quantile"]["0.005"][0]["name"] == "quantile_nb"
    assert len(table["ranks_by_quantile"]) == 9
    alone = json.loads(Path("b/stock.json").read_text())["simulation"]
    assert found["stock"]["quantile_nb"] == [row for row in alone if row["class"] == "all"]
    assert "Score against time" in Path("c/compare.html").read_text(encoding="utf-8")

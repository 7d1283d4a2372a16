import subprocess
import sys
from pathlib import Path

import optuna
import polars as pl
import pytest
import sqlalchemy
from optuna.trial import TrialState

import m5lgb
from m5lgb.commands.trials import FoldPruner, Search
from m5lgb.evaluation.holdout import Verdict, split_origins
from m5lgb.steps.lightgbm import pool
from m5lgb.steps.statistical.level_regression import LevelRegression
from m5lgb.ui.report.study_page import importances
from support import (
    UNTRACKED,
    command,
    manifest_of,
    refusal,
    sales_table,
    scores_of,
)

pytestmark = pytest.mark.slow

TUNE = [
    "tune",
    "data.path=s.csv",
    "cv.folds=2",
    "model.rounds=5",
    "model.rows.count=1500",
    "output=t",
    UNTRACKED,
]


@pytest.fixture(autouse=True)
def _sales(_own_folder):
    sales_table().write_csv("s.csv")


def study():
    return optuna.load_study(
        study_name="m5lgb", storage=f"sqlite:///{Path('t/study.db').absolute()}"
    )


def test_killed_study_resumes_and_its_best_file_reproduces_the_score(capsys):
    words = [sys.executable, "-u", "-m", "m5lgb", *TUNE, "tune.trials=9"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("Trial 4 of 9"))
        process.kill()
    early = study().trials[:3]
    command(*TUNE, "tune.trials=9")
    assert study().trials[:3] == early
    assert len(study().get_trials(states=[TrialState.COMPLETE, TrialState.PRUNED])) == 9
    command("train", "+experiment=t/best.yaml", "output=o", UNTRACKED)
    assert scores_of("o")["wrmsse"] in (study().best_value, study().trials[0].value)
    assert "model.seed" in refusal(capsys, *TUNE, "model.seed=5")


def test_trials_reuse_features_and_add_the_spread(monkeypatch):
    built, build = [], pool.training_set
    monkeypatch.setattr(pool, "training_set", lambda *parts: built.append(1) or build(*parts))
    command(*TUNE, "tune.trials=3", "tune.spread_weight=2")
    assert len(built) == 2  # once for each fold
    first, second = study().best_trial.user_attrs["folds"]
    assert study().best_value == pytest.approx(
        (first + second) / 2 + 2 * abs(first - second) / 2**0.5
    )


def test_poor_trials_are_pruned_after_a_fold():
    command(*TUNE, "tune.trials=14")
    pruned = study().get_trials(states=[TrialState.PRUNED])
    assert {len(trial.user_attrs["folds"]) for trial in pruned} == {1}


def test_quantile_recipe_is_tuned_on_wspl_with_a_space_from_a_file():
    Path("space.yaml").write_text("model:\n  rounds: {choices: [2, 6]}\n")
    quantile = ["model.objective=quantile", "model.quantiles=[0.5,0.9]"]
    command(*TUNE, *quantile, "sweep=space.yaml", "tune.trials=2")
    assert study().best_trial.user_attrs["metric"] == "wspl"
    assert list(study().trials[1].params) == ["model.rounds"]


def test_quick_has_a_space_of_its_own_and_trials_share_the_steps_it_leaves_alone(monkeypatch):
    fits, learn = [], LevelRegression.learn
    monkeypatch.setattr(LevelRegression, "learn", lambda *parts: fits.append(1) or learn(*parts))
    words = ["tune", "+experiment=quick", "data.path=s.csv", "cv.folds=1", UNTRACKED]
    words += ["model.items.rounds=5", "model.items.rows.count=1500"]
    command(*words, "tune.trials=1", "output=one")
    for_one = len(fits)
    command(*words, "tune.trials=3", "output=t")
    assert len(fits) == 2 * for_one
    assert "model.items.params.learning_rate" in study().best_params
    command("train", "+experiment=t/best.yaml", "output=o", UNTRACKED)
    assert scores_of("o")["wspl"] == study().best_value


def test_space_that_misses_the_recipe_is_refused(capsys):
    assert "does not suit this recipe" in refusal(capsys, "tune", "+experiment=accuracy_1st")


def test_trial_that_is_refused_fails_and_the_study_goes_on():
    Path("space.yaml").write_text("model.params.num_leaves: {choices: [4, 1, 1, 1, 5]}")
    command(*TUNE, "sweep=space.yaml", "tune.trials=3", "tune.prune=false")
    states = [trial.state for trial in study().trials]
    assert states.count(TrialState.COMPLETE) == 3
    assert TrialState.FAIL in states


def test_one_good_fold_does_not_save_a_trial_from_pruning():
    own = optuna.create_study(pruner=FoldPruner())
    done = optuna.trial.create_trial(value=0.5, intermediate_values={0: 0.5, 1: 0.5})
    own.add_trials([done] * 5)
    trial = own.ask()
    trial.report(0.49, 0)
    assert not trial.should_prune()
    trial.report(2.7, 1)
    assert trial.should_prune()


OFF = {"enabled": False}
WEAK = ["store_tweedie", "model.pool=[]", "model.rows.count=1500", "model.rounds=5"]
ROUNDS = {"model.rounds": {"low": 2, "high": 9}}


def tuned(space=ROUNDS, sales=None, **settings):
    sales = m5lgb.read(sales_table() if sales is None else sales, horizon=7)
    return m5lgb.tune(m5lgb.recipe(*WEAK), sales, space, **{"tracking": OFF, "folds": 3} | settings)


def test_default_is_trial_0_and_no_trial_sees_the_last_fold():
    sales = sales_table()
    last_week = pl.col("date").rank("dense", descending=True) <= 7
    other = sales.with_columns(
        units=pl.when(last_week).then(pl.col("units") * 3).otherwise("units")
    )
    first, second = tuned(trials=3), tuned(sales=other, trials=3)
    assert first.trials.equals(second.trials)
    earlier = m5lgb.read(sales.filter(~last_week), horizon=7)
    score = m5lgb.backtest(m5lgb.recipe(*WEAK), earlier, folds=2).wrmsse
    assert first.trials.row(0) == (0, "complete", pytest.approx(score), 5)


@pytest.mark.parametrize(("held_out", "helped"), [(0.9, True), (0.99, False), (1.1, False)])
def test_gain_counts_only_if_it_is_beyond_noise_on_the_held_out_fold(held_out, helped):
    verdict = Verdict("wrmsse", 3, [1.0, 1.0, 1.0], [0.88, 0.92, held_out], holdout=1)
    assert verdict.is_gain is helped
    assert verdict.sentences()[0].endswith("trial 3." if helped else "the default.")


def test_folds_that_overlap_the_held_out_one_are_not_searched():
    assert split_origins([10, 14, 18, 22], 7, None) == ([10, 14], [22])
    assert split_origins([10, 17], 7, None) == ([10, 17], [])
    with pytest.raises(m5lgb.InputError, match="leaves none of the 2 folds"):
        split_origins([10, 17], 7, 2)


def test_trial_that_wins_the_search_and_loses_the_holdout_leaves_the_default(monkeypatch, capsys):
    def score(search, recipe, window):
        is_searched = window in search.windows
        return "wrmsse", 1.0 if recipe == search.default else 0.8 if is_searched else 1.1

    monkeypatch.setattr(Search, "score", score)
    command(*TUNE, "cv.folds=3", "horizon=7", "tune.trials=2")
    assert "No trial beat the default by more than noise" in capsys.readouterr().out
    assert study().best_trial.number == 1
    assert m5lgb.recipe("t/best.yaml").params == m5lgb.recipe("store_tweedie").params
    command("train", "+experiment=t/best.yaml", "cv.folds=0", "output=o", UNTRACKED)
    assert manifest_of("o")["name"] == "tuned t"


def test_space_switches_features_and_lists_from_python_and_the_command_line():
    space = {"features.price": {"choices": [None, {"kind": "price"}]}}
    space["model.pool"] = {"choices": [[], ["store"]]}
    trials = tuned(space, trials=6, folds=1, sampler="random").trials
    assert trials.row(0)[3:] == ('{"kind": "price"}', "[]")
    assert trials["score"].n_unique() == trials.select(*space).n_unique() > 2
    Path("space.yaml").write_text("features.cost: {choices: [null, {kind: price}]}")
    command(*TUNE, "features.price=null", "sweep=space.yaml", "tune.trials=4")
    drawn = [trial.params["features.cost"] for trial in study().trials]
    assert (drawn[0], set(drawn)) == (None, {None, '{"kind": "price"}'})


def test_timeout_leaves_the_default_and_parallel_trials_score_as_single_ones():
    assert tuned(trials=5, timeout=1e-9, output="short").trials.height == 1
    single, parallel = (tuned(trials=4, jobs=n, output=f"jobs{n}").trials for n in (1, 2))
    assert parallel.equals(single)


def test_commands_share_a_study_in_a_database_whose_password_is_not_stored(postgres):
    first, more = (tuned(trials=n, storage=postgres, output=f"t{n}") for n in (2, 3))
    assert more.trials.head(2).equals(first.trials)
    assert not Path("t2/study.db").exists()
    url = sqlalchemy.make_url(postgres).set(password="hunter2secret", database="absent")
    with pytest.raises(m5lgb.InputError, match="refused") as error:
        tuned(storage=url.render_as_string(hide_password=False), output="t4")
    stored = [file.read_bytes() for file in Path("t4").rglob("*") if file.is_file()]
    assert b"hunter2" not in b"".join([str(error.value).encode(), *stored])


def test_mlflow_shows_the_baseline_and_the_best_parameters_of_a_resumed_study(monkeypatch):
    from mlflow import MlflowClient

    monkeypatch.setattr(Search, "score", lambda _, recipe, w: ("wrmsse", 1 / recipe.rounds))
    tracking = {"uri": f"sqlite:///{Path('m.db').absolute()}", "required": True}
    *_, last = (tuned(trials=n, tracking=tracking) for n in (1, 12))
    client = MlflowClient(tracking["uri"])
    runs = client.search_runs([client.get_experiment_by_name("m5lgb").experiment_id])
    [parent] = [run for run in runs if run.data.tags["kind"] == "study"]
    trials = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    figures, rounds = parent.data.metrics, last.params["model.rounds"]
    assert rounds > 5
    assert parent.data.params["model.rounds"] == str(rounds)
    assert figures["baseline/wrmsse"] == pytest.approx(1 / 5)
    assert figures["wrmsse"] == figures["all_folds/wrmsse"] == pytest.approx(1 / rounds)
    assert not any("all_folds/wrmsse" in run.data.metrics for run in trials)
    assert figures["gain"] == pytest.approx(1 - 5 / rounds)
    assert figures["importance/model.rounds"] == 1
    files = {file.path for file in client.list_artifacts(parent.info.run_id)}
    assert files == {"best.yaml", "study.html", "trials.csv"}
    names = {run.info.run_name for run in trials}
    assert len(names) == 12
    assert {"trial 0 default", f"trial 1 rounds={last.trials['model.rounds'][1]}"} < names
    states = {(run.data.tags["state"], run.info.status) for run in trials}
    assert states == {("complete", "FINISHED"), ("pruned", "KILLED")}


def test_short_study_gives_the_importance_to_the_setting_that_made_the_difference():
    study, whole = optuna.create_study(), optuna.distributions.IntDistribution(20, 100)
    space = {"pooled": optuna.distributions.CategoricalDistribution([0, 1]), "rounds": whole}
    for pooled, rounds, score in [(0, 100, 47), (0, 20, 43), (1, 64, 26), (0, 43, 43), (1, 98, 29)]:
        params = {"pooled": pooled, "rounds": rounds}
        study.add_trial(optuna.trial.create_trial(params=params, distributions=space, value=score))
    assert importances(study)["pooled"] > 0.5


def test_users_metric_scores_the_trials_and_another_does_not_resume_the_study():
    def shortfall(actual, mean):
        return (actual - mean).clip(min=0).mean()

    found = tuned(trials=2, folds=1, metric=shortfall, output="t")
    sales = m5lgb.read(sales_table(), horizon=7)
    assert m5lgb.backtest(found.recipe, sales, folds=1, metric=shortfall).metric == found.score
    with pytest.raises(m5lgb.InputError, match="own_code"):
        tuned(trials=3, folds=1, metric=lambda actual, mean: 0.0, output="t")

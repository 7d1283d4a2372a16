import subprocess
import sys
from pathlib import Path

import optuna
import pytest
from optuna.trial import TrialState

from m5lgb.commands.tune import _FoldPruner
from m5lgb.steps.lightgbm import pool
from m5lgb.steps.statistical.level_regression import LevelRegression
from support import (
    UNTRACKED,
    command,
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
    assert scores_of("o")["wrmsse"] == study().best_value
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
    assert list(study().best_params) == ["model.rounds"]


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
    own = optuna.create_study(pruner=_FoldPruner())
    done = optuna.trial.create_trial(value=0.5, intermediate_values={0: 0.5, 1: 0.5})
    own.add_trials([done] * 5)
    trial = own.ask()
    trial.report(0.49, 0)
    assert not trial.should_prune()
    trial.report(2.7, 1)
    assert trial.should_prune()

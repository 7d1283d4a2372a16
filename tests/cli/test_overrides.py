"""An override does what it says, or it is refused."""

import subprocess
import sys
from pathlib import Path

import pytest

from m5lgb import InputError, recipe
from support import refusal

WITH_ITEMS = ["best", "quick", "accuracy_2nd", "accuracy_4th", "accuracy_5th"]
WITH_ITEMS += ["uncertainty_2nd", "uncertainty_3rd", "uncertainty_5th"]


@pytest.mark.parametrize("name", WITH_ITEMS)
def test_settings_and_features_reach_the_item_model(name):
    changes = ["model.items.rounds=200", "model.items.params.learning_rate=0.01"]
    model = recipe(name, *changes, "features=baseline", "features.lags=null")
    assert model.items.rounds == 200
    assert model.items.params["learning_rate"] == 0.01
    assert list(model.items.features)[:3] == ["lags", "means", "spread"]
    assert model.items.features["lags"] is None
    assert "items" in model.used


def test_file_builds_on_a_recipe_and_a_change_beneath_a_name_leaves_that_step_alone():
    Path("mine.yaml").write_text("defaults: [quick, _self_]\nmodel: {items: {seed: 3}}")
    mine = recipe("mine.yaml", "model.items.effects.harmonics=1")
    assert (mine.items.seed, mine.items.effects.harmonics, mine.calendar.harmonics) == (3, 1, 3)


def test_pattern_of_known_columns_is_taken_as_it_is_written():
    model = recipe("store_tweedie", "features.known.without=['snap_*']")
    assert model.features["known"].without == ("snap_*",)


def test_kind_that_only_stored_models_have_is_not_offered():
    with pytest.raises(InputError, match="Unknown kind 'second_opinion'") as error:
        recipe("best", "model.combine.kind=second_opinion")
    assert "frozen" not in str(error.value)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("accuracy_1st features=baseline", "model.items.members.store_recursive.features"),
        ("benchmark/ses features.lags=null", "no effect"),
        ("store_tweedie quantiles=[0.5]", "no effect"),
        ("quick budget=published", "only one budget"),
        ("quick features.lagz=null", "Did you mean features.lags?"),
        ("quick model.items.block=3", "since strategy=direct"),
        ("store_tweedie model.asymmetry=2", "since objective=tweedie"),
        ("quick model.reconcile.method=bottom_up model.reconcile.trust=0.5", "method=bottom_up"),
        ("quick model.reconcile.guide={kind:level_regression} model.groups.outlier=1", "uses it"),
        ("quick horizon=7", "no part of a recipe"),
        ("quick model.items.round=3", "Did you mean model.items.rounds?"),
        ("best model.combine.weight=0.5", "Did you mean model.combine.weights?"),
        ("quick model.base.base.base.rounds=9", "Did you mean model.items.rounds?"),
        ("quick model.reconcile.doubt=0.5", "model.reconcile.doubt is not a setting"),
        ("quick model.reconcile.kind=adjust", "Unknown kind 'adjust'"),
        ("quick model.intervals.items.stockouts=true", "should be 'seen' or False"),
        ("quick model.rounds=3", "Did you mean model.items.rounds?"),
        ("quick model.itmes.rounds=3", "Did you mean model.items"),
        ("quick model.calendar.harmonic=3", "Did you mean model.calendar.harmonics?"),
        ("store_tweedie model.items.rounds=3", "Did you mean model.rounds?"),
    ],
)
def test_override_that_would_change_nothing_is_refused(words, message):
    with pytest.raises(InputError) as error:
        recipe(*words.split())
    assert message in str(error.value)


def test_restating_a_default_is_no_mistake():
    assert recipe("quick", "budget=fast", "model.items.rounds=60") == recipe("quick")


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("cv.fold=2", "cv.folds"),
        ("horizn=7", "horizon"),
        ("data.columns.unit=x", "data.columns.units"),
    ],
)
def test_wrong_name_is_answered_with_the_nearest_path(capsys, wrong, right):
    assert f"Did you mean {right}?" in refusal(capsys, "train", wrong)


def test_help_imports_no_slow_library():
    slow = "{'numpy', 'hydra', 'pydantic'} & sys.modules.keys()"
    code = f"import sys; from m5lgb.train import main; main(['--help']); assert not {slow}"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"store_tweedie" in printed

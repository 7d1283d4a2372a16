import os
import subprocess
import sys
from pathlib import Path

import pytest

from m5lgb.execution.own_code import OwnCode
from support import UNTRACKED, command, opened, refusal, sales_table, scores_of

PARTS = """
from functools import cache
from typing import Literal
import numpy as np
from m5lgb.extend import Column, Feature

DAYS, TABLE, NAMES = 7, np.array([1.0]), {"a", "b", "c"}

@cache
def span(extra=0):
    return DAYS + extra

class Base(Feature):
    @property
    def factor(self):
        return 1 * TABLE[0] * ("a" in NAMES)

class Recent(Base):
    kind: Literal["recent"] = "recent"

    def columns(self, context):
        yield Column("recent", context.sales.mean(context.end(), span()) * self.factor, "sales")
"""
TRAIN = ["train", "data.path=s.csv", "cv.folds=1", "model.rounds=5", UNTRACKED]
TRAIN += ["features.own={kind:recent}", "model.scaling.by=none"]


def _define(text):
    """Define the feature as a notebook does, in no file."""
    exec(text, names := {"__name__": "__main__"})
    return names["Recent"]()


@pytest.fixture(autouse=True)
def _sales(_own_folder, monkeypatch):
    from m5lgb.extend import Feature

    monkeypatch.setattr(Feature, "kinds", dict(Feature.kinds))
    sales_table().write_csv("s.csv")


@pytest.mark.parametrize(
    "edit",
    [
        ("= 7,", "= 9,"),
        ("[1.0]", "[2.0]"),
        ("extra=0", "extra=1"),
        ("1 *", "0 *"),
        (") * s", ") / s"),
    ],
)
def test_edit_to_a_method_helper_or_constant_changes_the_digest(edit):
    before = OwnCode(_define(PARTS)).digest
    assert OwnCode(_define("# A comment.\n" + PARTS)).digest == before
    assert OwnCode(_define(PARTS.replace(*edit))).digest != before


def test_edited_feature_is_fitted_again_despite_the_cache():
    _define(PARTS)
    command(*TRAIN, "cache=c", "output=first")
    saved = set(Path("c").iterdir())
    command(*TRAIN, "cache=c", "output=again")
    assert set(Path("c").iterdir()) == saved
    _define(PARTS.replace("1 *", "0 *"))
    command(*TRAIN, "cache=c", "output=edited")
    command(*TRAIN, "output=fresh")
    first, edited, fresh = (scores_of(name)["wrmsse"] for name in ("first", "edited", "fresh"))
    assert first != edited == fresh


def test_run_does_not_resume_after_an_edit(capsys):
    _define(PARTS)
    command(*TRAIN, "output=a")
    opened("a").update(status="running")
    _define(PARTS.replace("1 *", "0 *"))
    assert "own_code" in refusal(capsys, *TRAIN, "output=a")


@pytest.mark.slow
def test_digest_is_the_same_in_another_process_until_a_helper_module_changes():
    Path("parts.py").write_text("import helpers\n" + PARTS.replace("DAYS +", "helpers.days() +"))
    program = "import parts; from m5lgb.execution.own_code import OwnCode as C; "
    program += "print(C(parts.Recent()).digest)"

    def digest(days, seed):
        Path("helpers.py").write_text(f"def days(): return {days}")
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output([sys.executable, "-B", "-c", program], env=environment)

    assert digest(7, "1") == digest(7, "2") != digest(8, "2")

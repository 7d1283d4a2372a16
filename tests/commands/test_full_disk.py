"""A limit on the size of files stands in for a full disk: writes fail in the same libraries."""

import resource
import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
import polars as pl
import pytest

from m5lgb.runs.exports import write_workbook
from support import UNTRACKED, command, refusal, sales_table, storage


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # A late import would otherwise leave a cut-off .pyc file behind.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_parquet_that_does_not_fit_is_an_os_error_and_leaves_nothing(tmp_path):
    frame = pl.DataFrame({"x": np.random.default_rng(0).random(50_000)})
    with pytest.raises(OSError, match="too large"), room_for(20_000):
        storage.save({"frame": frame}, tmp_path / "out" / "tree")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("rows", [4_000, 6_000], ids=["short", "streamed"])
def test_workbook_that_does_not_fit_is_an_os_error_and_leaves_nothing(rows, tmp_path):
    frame = pl.DataFrame({"x": np.random.default_rng(0).random(rows)})
    with pytest.raises(OSError, match="too large"), room_for(20_000):
        write_workbook([("a", frame)], tmp_path / "a.xlsx")
    assert not list(tmp_path.glob("*xlsx*"))


@pytest.mark.slow
def test_study_that_does_not_fit_says_so_and_resumes(capsys):
    sales_table().write_csv("s.csv")
    job = ["tune", "data.path=s.csv", "cv.folds=1", "tune.trials=1", "output=t", UNTRACKED]
    with room_for(60_000):
        message = refusal(capsys, *job)
    assert "study.db cannot be written" in message
    command(*job)

import json
from pathlib import Path

import polars as pl
import pytest

import m5lgb
from m5lgb.evaluation import leaderboard
from support import UNTRACKED, command, write_m5


@pytest.mark.parametrize(
    ("metric", "score", "place"),
    [("wrmsse", 0.5, 1), ("wrmsse", 0.53, 3), ("wrmsse", 0.58, None), ("wspl", 0.179, 50)],
)
def test_place_counts_the_better_teams(metric, score, place):
    assert leaderboard.place(metric, score) == place


def test_file_of_test_days_is_scored_against_and_never_trained_on(monkeypatch, capsys):
    """The days are the synthetic demo's."""
    folder = write_m5("m5", items=2, days=1969)
    sales = pl.read_csv(folder / "sales_train_evaluation.csv")
    late = [f"d_{day}" for day in range(1942, 1970)]
    sales.drop(late).write_csv(folder / "sales_train_evaluation.csv")
    sales.select("item_id", "store_id", *late).reverse().write_csv(
        folder / "sales_test_evaluation.csv"
    )
    assert m5lgb.read(folder).periods == 1941
    command("train", "model=benchmark/ses", "data.path=m5", "cv.folds=0", "output=o", UNTRACKED)
    score = ["score", "file=o/submission_accuracy.csv", "data.path=m5", "data.until=d_1941"]
    command(*score)
    assert "top 50" not in capsys.readouterr().out  # these are not all of M5's series
    monkeypatch.setattr(leaderboard, "_TEST", (1941, 28, sales.height))
    command(*score, "output=s.json")
    assert "top 50" in capsys.readouterr().out
    assert list(json.loads(Path("s.json").read_text())["m5_place"]) == ["wrmsse"]

from datetime import date

import polars as pl
import pytest

import m5lgb
from support import UNTRACKED, command, manifest_of, refusal, sales_table, scores_of

TRAIN = ["train", "data.path=s.csv", "horizon=7", "model=benchmark/snaive", UNTRACKED]


@pytest.mark.parametrize(
    ("cv", "expected"),
    [
        ({"folds": 3, "step": 2}, [129, 131, 133]),
        ({"origins": ["d_100", date(2024, 1, 31), "2024-02-01"]}, [31, 32, 100]),
    ],
)
def test_folds_lie_where_they_are_placed(cv, expected):
    result = m5lgb.backtest("benchmark/naive", m5lgb.read(sales_table(), horizon=7), **cv)
    assert result.scores["origin"].unique().sort().to_list() == expected


def test_a_gap_hides_its_sales_and_leaves_the_scored_periods():
    table = sales_table()
    sales = m5lgb.read(table, horizon=7)
    frame = m5lgb.backtest("benchmark/naive", sales, 1, gap=3).frame(own_names=True)
    days = table["date"].unique().sort()
    assert frame["date"].unique().sort().equals(days[-7:])
    last_seen = table.filter(date=days[-11]).select("store", "item", seen="units")
    assert (
        frame.join(last_seen, ["store", "item"]).filter(pl.col("mean") == pl.col("seen")).height
        == 42
    )


def test_update_moves_given_origins_on_and_keeps_the_gap():
    table = sales_table(days=147)
    table.filter(pl.col("date") < date(2024, 5, 20)).write_csv("s.csv")
    command(*TRAIN, "cv.origins=[2024-01-31,d_100]", "cv.gap=7", "output=a")
    assert scores_of("a")["wrmsse"] == scores_of("a")["seasonal_naive"]["wrmsse"]
    table.write_csv("s.csv")
    week = m5lgb.update("a", retrain="always", tracking={"enabled": False})
    assert week.backtest.scores["origin"].unique().sort().to_list() == [38, 107]
    again = m5lgb.backtest(
        "benchmark/snaive", m5lgb.read(table, horizon=7), origins=["d_38", "d_107"], gap=7
    )
    assert week.backtest.wrmsse == pytest.approx(again.wrmsse)


def test_a_blend_learns_no_weights_from_a_fold_that_overlaps():
    sales = m5lgb.read(sales_table(), horizon=7)
    settings = {"step": 4, "tracking": {"enabled": False}}
    runs = [m5lgb.train(f"benchmark/{name}", sales, 3, **settings) for name in ("naive", "ses")]
    weights = manifest_of(m5lgb.blend(runs, method="fitted").path)["weights"]
    assert weights["125"] == weights["129"] != weights["133"]


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (["cv.origins=[d_134]"], "to 2024-05-12 (d_133)"),
        (["cv.origins=[May]"], "not a date"),
        (["cv.origins=[d_50]", "cv.step=2"], "Remove one"),
        (["cv.step=100"], "cv.folds=2"),
        (["cv.gap=2", "shards=2"], "no cv.gap"),
    ],
)
def test_impossible_folds_are_refused_with_the_fix(capsys, mistake, hint):
    sales_table().write_csv("s.csv")
    assert hint in refusal(capsys, *TRAIN, *mistake)

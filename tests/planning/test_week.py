"""What one week passes to the next, and `update`."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from support import (
    UNTRACKED,
    command,
    forecast_of,
    json_of,
    opened,
    refusal,
    sales_table,
)

SALES, FIRST = sales_table(days=147), date(2024, 5, 5)
PEARS = {"store": "north", "item": "pear"}


def export(weeks, table=SALES):
    table.filter(pl.col("date") <= FIRST + timedelta(weeks=weeks)).write_csv("s.csv")
    return "data.path=s.csv"


def run(name, *words):
    command(name, *words, UNTRACKED)


def promoted_days(folder):
    panel = opened(folder).panel
    on = panel.known["promo"].dense(panel.periods).any(axis=0)
    return [day.day for day in panel.dates[panel.periods :][on].tolist()]


def pears(folder, day):
    return forecast_of(folder).filter(date=date(2024, 5, day), **PEARS)["mean"].item()


@pytest.fixture(autouse=True)
def _model(_own_folder):
    run("train", "model=benchmark/quantile_nb", export(0), "horizon=14", "cv.folds=2", "output=o")


def test_plans_that_lie_ahead_pass_from_run_to_run():
    Path("offer.csv").write_text("date,item,promo\n2024-05-15,pear,1\n2024-05-29,pear,1\n")
    Path("more.csv").write_text("date,item,promo\n2024-05-22,plum,1\n")
    run("predict", "run=o", "data.future=offer.csv", "output=a")
    Path("offer.csv").unlink()
    run("predict", "run=a", export(1), "data.future=more.csv", "output=b")
    run("predict", "run=b", export(2), "output=c")
    run("predict", "run=b", export(2), "data.future=none", "output=d")
    assert [promoted_days(folder) for folder in "abcd"] == [[15], [15, 22], [22, 29], []]
    assert len(opened("c").panel.source.reading["plans"]) == 2


def test_overrides_replace_and_name_what_they_drop_and_more_overrides_add(capsys):
    Path("fair.csv").write_text("store,item,start,add,note\nnorth,pear,2024-05-07,+40,Fair\n")
    Path("rain.csv").write_text("store,item,start,add\nnorth,pear,2024-05-08,-999\n")
    run("predict", "run=o", "overrides=fair.csv", "output=a")
    run("predict", "run=a", "more_overrides=rain.csv", "output=b")
    assert (pears("b", 7), pears("b", 8)) == pytest.approx((pears("o", 7) + 40, 0))
    capsys.readouterr()
    run("predict", "run=a", "overrides=rain.csv", "output=c")
    assert "dropped: 1 (store north, item pear, 2024-05-07" in "".join(capsys.readouterr())
    assert pears("c", 7) == pears("o", 7)


def test_update_does_the_week_keeps_the_terms_and_is_safe_to_repeat(capsys):
    Path("p.csv").write_text("store,item,on_hand,pack_size\nnorth,pear,3,50\n")
    run("stock", "run=o", "positions=p.csv", "lead_time=3")
    Path("p.csv").write_text("store,item,on_hand\nnorth,pear,5\n")
    for weeks in (1, 1, 2):
        run("update", "run=o", export(weeks), "positions=p.csv")
    assert sorted(path.name for path in Path().glob("o*")) == ["o", "o-2024-05-12", "o-2024-05-19"]
    assert "store north, item pear: runs out" in capsys.readouterr().out
    order = pl.read_csv("o-2024-05-19/orders.csv").filter(**PEARS).row(0, named=True)
    assert (order["on_hand"], order["order"] % 50, order["delivery_date"]) == (5, 0, "2024-05-22")
    weeks = json_of("o-2024-05-19", "track_record.json")["reviews"]
    assert [week["last_date"] for week in weeks] == ["2024-05-12", "2024-05-19"]
    assert "latest export" in refusal(capsys, "update", "run=o", export(1), UNTRACKED)


def test_update_into_a_named_folder_can_be_repeated():
    for _ in range(2):
        run("update", "run=o", export(1), "output=next")
    assert opened("next").outline.last_date == date(2024, 5, 12)


def test_update_trains_again_when_sales_have_shifted_and_keeps_the_overrides():
    Path("fair.csv").write_text("store,item,start,quantity\nnorth,pear,2024-05-15,77\n")
    run("predict", "run=o", "overrides=fair.csv", "output=a")
    shifted = SALES.with_columns(pl.col("units") * (1 + 2 * (pl.col("date") > FIRST)))
    run("update", "run=a", export(1, shifted), "output=b")
    assert opened("b").trained.expects.last_date == date(2024, 5, 12)
    assert pears("b", 15) == pytest.approx(77)


def test_store_that_is_gone_stops_the_update_until_it_is_confirmed(capsys):
    words = "run=o", export(1, SALES.filter(store="north")), "output=gone"
    assert "no row of the store south" in refusal(capsys, "update", *words, UNTRACKED)
    run("update", *words, "data.complete=true")
    assert opened("gone").panel.series["store"].unique().to_list() == ["north"]


def test_missing_last_week_of_a_store_is_unknown_and_no_reason_to_train():
    lacking = SALES.filter((pl.col("store") == "north") | (pl.col("date") <= FIRST))
    run("update", "run=o", export(1, lacking), "output=b")
    assert not json_of("b", "review.json")["retrain"]
    assert "south" not in pl.read_csv("b/exceptions.csv")["store"]
    assert np.all(forecast_of("b").filter(store="south")["mean"].to_numpy() > 0)

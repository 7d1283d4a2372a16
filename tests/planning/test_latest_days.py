"""An export of the latest days alone, joined to the history that a run has."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import m5lgb
from m5lgb.reading import sharded_source
from support import UNTRACKED, command, forecast_of, is_sharded, opened, refusal, sales_table

FIRST, DAY, ITEM = date(2024, 5, 5), pl.col("date"), pl.col("item")
LAST = FIRST + timedelta(7)
SALES = (
    sales_table(days=133, items=("apple", "fig", "pear", "plum", "sloe", "yuzu"))
    .with_columns(
        heat=10 + DAY.dt.ordinal_day() % 9,
        closed=(pl.col("store") == "north") & (DAY.dt.day() == 8),
    )
    .with_columns(pl.col("units") * ~pl.col("closed"), pl.col("closed").cast(pl.Int8))
    .filter((ITEM != "fig") | (FIRST + timedelta(2) < DAY))  # a new item
    .filter((ITEM != "plum") | (FIRST - timedelta(3) >= DAY))  # and one that has stopped
)


def since(days, table=SALES):
    return table.filter(LAST - timedelta(days) < DAY)


def train(table=SALES, *words, recipe="quantile_nb"):
    table.filter(DAY <= FIRST).write_csv("old.csv")
    job = f"model=benchmark/{recipe}", "horizon=14", "cv.folds=0"
    command("train", *job, "data.path=old.csv", "output=o", *words, UNTRACKED)


def newer(table, output, *words, name="predict"):
    table.write_csv(f"{output}.csv")
    return name, "run=o", f"data.path={output}.csv", f"output={output}", *words, UNTRACKED


def assert_same(one, other):
    """The forecast is the same, and so is all that any model could use."""
    panels = [opened(run).panel for run in (one, other)]
    a, b = (p.take(p.series.with_row_index().sort(p.keys)["index"].to_numpy()) for p in panels)
    assert (a.series.rows(), a.first_date, a.planned) == (b.series.rows(), b.first_date, b.planned)
    np.testing.assert_array_equal(a.sales, b.sales)
    np.testing.assert_array_equal(a.listed, b.listed)
    grids = [{"price": p.prices, "closed": p.closed, **p.known} for p in (a, b)]
    assert grids[0].keys() == grids[1].keys()
    for name, grid in grids[0].items():
        np.testing.assert_array_equal(*(g and g.dense() for g in (grid, grids[1][name])), name)
    assert_frame_equal(forecast_of(one), forecast_of(other), check_row_order=False)


@pytest.mark.parametrize("days", [7, 30])
def test_latest_days_give_the_forecast_of_the_whole_export(days):
    Path("next.csv").write_text("old,new,date\nplum,damson,2024-05-15\n")
    Path("plan.csv").write_text("date,item,promo,price\n2024-05-16,plum,1,1\n2024-05-16,kiwi,1,2\n")
    words = "data.successors=next.csv", "data.future=plan.csv"
    train()
    command(*newer(SALES, "whole", *words))
    command(*newer(since(days), "short", *words, "retrain=always", name="update"))
    assert_same("whole", "short")
    assert opened("short").trained.expects.periods == 133
    command("update", "run=o", *words, UNTRACKED)
    assert not list(Path().glob("short-2*"))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (SALES.filter((pl.col("store") == "north") | (LAST - timedelta(3) > DAY)), []),
        (SALES.filter((ITEM != "pear") | (DAY.dt.day() != 6)), ["data.missing=unknown"]),
        (SALES.filter(DAY.dt.weekday() != 1), []),
        (SALES.filter(FIRST + timedelta(1) >= DAY), []),
        (SALES.filter(DAY.dt.weekday() == 7), []),
    ],
    ids=["late store", "absent is unknown", "shut on Mondays", "one day", "one week"],
)
def test_missing_rows_mean_what_they_do_in_the_whole_export(table, words):
    train(table, *words)
    command(*newer(table, "whole"))
    command(*newer(since(7, table), "short"))
    assert_same("whole", "short")


@pytest.mark.parametrize("days", [7, 60])
def test_shards_are_joined_one_by_one(days, monkeypatch):
    monkeypatch.setattr(sharded_source, "_WHOLE_CELLS", 100)
    monkeypatch.setattr(sharded_source, "_SHARD_CELLS", 1000)
    train(recipe="ses")
    command(*newer(SALES, "whole"))
    command(*newer(since(days), "short", name="update"))
    assert is_sharded("short")
    assert_same("whole", "short")


@pytest.mark.parametrize("read", [lambda table: table, m5lgb.read], ids=["frame", "panel"])
def test_python_joins_too(read):
    train()
    command(*newer(SALES, "whole"))
    m5lgb.update("o", read(since(14)), output="short", tracking={"enabled": False})
    assert_same("whole", "short")


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (since(5), "leaves a gap. Export them from 2024-05-05"),
        (since(7).filter(store="north"), "no row of the store south"),
        (pl.concat([SALES.head(1), since(7)]), "lack|lies"),
        (since(7).filter(item="pear"), "these sales have 2 series"),
        (since(14).filter(item="pear"), "these sales have 2 series"),
        (SALES.filter(item="pear"), "lack 8 of the plan's 10 series"),
    ],
)
def test_export_that_would_lose_history_is_refused(table, said, capsys):
    train()
    message = refusal(capsys, *newer(table, "short", name="update"))
    assert any(part in message for part in said.split("|"))
    assert not Path("short").exists()


@pytest.mark.parametrize("stores", [["north", "south"], ["north"]])
def test_correction_of_one_item_leaves_the_other_series_as_they_were(stores):
    train()
    is_corrected = (ITEM == "pear") & pl.col("store").is_in(stores)
    more = 5 * (is_corrected & (DAY == FIRST))
    corrected = SALES.filter(DAY <= FIRST).with_columns(pl.col("units") + more)
    command(*newer(corrected, "whole"))
    command(*newer(since(21, corrected).filter(is_corrected), "short", name="update"))
    assert_same("whole", "short")


def test_restated_history_is_named_by_store_and_units(capsys):
    train()
    is_restated = (pl.col("store") == "south") & (DAY == FIRST)
    units = SALES.filter(is_restated)["units"].sum()
    capsys.readouterr()
    command(*newer(since(14).with_columns(pl.col("units") * (1 + 5 * is_restated)), "short"))
    said = " ".join("".join(capsys.readouterr()).split())
    assert f"restate the past: store south, from {units} to {6 * units} units" in said
